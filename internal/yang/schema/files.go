package schema

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
)

// file is a module or a submodule on disk. It is parsed only when it is needed.
type file struct {
	fsys     fs.FS
	name     string // in fsys
	shown    string // in errors
	parsed   bool
	sum      [sha256.Size]byte
	top      *statement // nil if the file is broken
	revision string

	module     *module
	prefixes   map[string]*module // the empty prefix is the file's own module
	extensions statements
}

// index lists the .yang files by the module that their names promise: NAME.yang or NAME@REVISION.yang.
func (l *loader) index() {
	dirs := l.source.Dirs
	if len(dirs) == 0 && l.source.FS != nil {
		dirs = []string{"."}
	}
	for _, dir := range dirs {
		fsys, start, base := l.source.FS, dir, ""
		if fsys == nil {
			fsys, start, base = os.DirFS(dir), ".", dir
		}
		err := fs.WalkDir(fsys, start, func(name string, entry fs.DirEntry, err error) error {
			if err != nil {
				return err
			}
			if stem, ok := strings.CutSuffix(entry.Name(), ".yang"); ok && !entry.IsDir() && !strings.HasPrefix(stem, ".") {
				stem, _, _ = strings.Cut(stem, "@")
				l.files[stem] = append(l.files[stem], &file{fsys: fsys, name: name, shown: filepath.Join(base, name)})
			}
			return nil
		})
		if err != nil {
			l.problems.Add(fmt.Errorf("cannot read the model folder %s: %w", dir, err))
		}
	}
	if len(l.files) == 0 && l.problems.Len() == 0 {
		l.problems.Add(fmt.Errorf("there is no .yang file in %q", dirs))
	}
}

var header = regexp.MustCompile(`^(?:[\s\x{feff}]|` + comment + `)*(?:sub)?module(?:\s|` + comment + `)+["']?([\w.-]+)`)

const comment = `//[^\n]*\n|/\*(?:[^*]|\*+[^*/])*\*+/`

var stringOrComment = regexp.MustCompile(`(?s)"(?:[^"\\]|\\.)*"|'[^']*'|` + comment)

// parseText is goyang's parser, which takes a comment for part of the word that it touches, with that put right.
func parseText(text, name string) ([]*yang.Statement, error) {
	tops, err := yang.Parse(text, name)
	if err == nil {
		return tops, nil
	}
	return yang.Parse(stringOrComment.ReplaceAllStringFunc(text, func(token string) string {
		if token[0] == '/' {
			return " " + token
		}
		return token
	}), name)
}

// reindex lists the files by the module that they declare. That reads them all, so it waits until the names fail.
func (l *loader) reindex() {
	if l.reindexed {
		return
	}
	byName := l.files
	l.files, l.reindexed = map[string][]*file{}, true
	for _, stem := range sortedKeys(byName) {
		for _, f := range byName[stem] {
			name := stem
			data, _ := fs.ReadFile(f.fsys, f.name) // If the file is needed, parse reports this error.
			if m := header.FindSubmatch(data); m != nil {
				name = string(m[1])
			}
			l.files[name] = append(l.files[name], f)
		}
	}
}

func (l *loader) parse(f *file) {
	if f.parsed {
		return
	}
	f.parsed = true
	data, err := fs.ReadFile(f.fsys, f.name)
	if err != nil {
		l.problems.Add(fmt.Errorf("%s: %w", f.shown, err))
		return
	}
	f.sum = sha256.Sum256(data)
	text := strings.ReplaceAll(strings.TrimPrefix(string(data), "\ufeff"), "\r\n", "\n")
	tops, err := parseText(text, f.shown)
	switch {
	case err != nil:
		l.problems.Add(err)
	case len(tops) != 1 || tops[0].Keyword != "module" && tops[0].Keyword != "submodule":
		l.problems.Add(fmt.Errorf("%s:1: a file holds exactly one module or submodule", f.shown))
	default:
		known := l.problems.Len()
		top := l.convert(tops[0], nil, f)
		if l.problems.Len() > known {
			return
		}
		f.top = top
		for _, revision := range f.top.subs.all("revision") {
			f.revision = max(f.revision, revision.arg)
		}
	}
}

// find returns the file of a module or submodule: the wanted revision if it is there, or else the latest.
func (l *loader) find(name, revision string) *file {
	var best *file
	for _, f := range l.files[name] {
		switch l.parse(f); {
		case f.top == nil:
		case revision != "" && f.revision == revision:
			return f
		case best == nil || f.revision > best.revision:
			best = f
		}
	}
	return best
}

// hasUnread reports whether the folders have files that the model has not needed.
func (l *loader) hasUnread() bool {
	for _, files := range l.files {
		if !files[0].parsed {
			return true
		}
	}
	return false
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

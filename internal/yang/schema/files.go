package schema

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/document"
)

// file is a module or a submodule on disk. It is parsed only when it is needed.
type file struct {
	fsys     fs.FS
	name     string // in fsys
	shown    string // in errors
	parsed   bool
	sum      [sha256.Size]byte
	top      *statement // nil if the file cannot be read
	err      error      // why not
	slips    []slip
	encoding error // what is wrong with the bytes of a file that could be read all the same
	revision string
	unparsed *file // the same file, for the nodes to keep

	module     *module
	prefixes   map[string]*module // the empty prefix is the file's own module
	extensions statements
}

// wellKnown has the modules that vendors do not publish, because other YANG tools have them built in.
//
//go:embed ietf/*.yang
var wellKnown embed.FS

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
			shown, extension := filepath.Join(base, name), filepath.Ext(name)
			switch {
			case err != nil && name == start:
				return err
			case err != nil:
				l.note(fileWarning, true, fmt.Sprintf("%s: %v", shown, err), "the folder is left out")
			case strings.EqualFold(extension, ".yang") && !entry.IsDir() && !strings.HasPrefix(entry.Name(), "."):
				stem, _, _ := strings.Cut(strings.TrimSuffix(entry.Name(), extension), "@")
				l.files[stem] = append(l.files[stem], &file{fsys: fsys, name: name, shown: shown})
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

// reindex lists the files by the module that they declare. That reads them all, so it waits until the names fail.
func (l *loader) reindex() {
	if l.reindexed {
		return
	}
	byName := l.files
	l.files, l.reindexed = map[string][]*file{}, true
	for _, stem := range sortedKeys(byName) {
		for _, f := range byName[stem] {
			if len(l.source.Modules) == 0 && !l.excluded(stem) {
				l.parse(f) // It will be needed, and is read only once.
			}
			name := cmp.Or(f.declaredName(), stem)
			l.files[name] = append(l.files[name], f)
		}
	}
}

func (f *file) declaredName() string {
	if f.top != nil {
		return f.top.arg
	}
	text, _ := f.read() // If the file is needed, parse reports this error.
	p := parser{lexer: lexer{data: text}}
	if p.next(); !p.atModule() {
		return ""
	}
	p.next()
	return string(p.text)
}

// read returns the file's text. Bytes that are not UTF-8 nearly always stand in prose, so they are let through.
func (f *file) read() ([]byte, error) {
	data, err := fs.ReadFile(f.fsys, f.name)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.shown, err)
	}
	f.sum = sha256.Sum256(data)
	text, err := document.ToUTF8(f.shown, data)
	if f.encoding = err; err != nil {
		text = bytes.ToValidUTF8(bytes.TrimPrefix(data, []byte("\ufeff")), []byte("\ufffd"))
	}
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	}
	return text, nil
}

func (l *loader) parse(f *file) {
	if f.parsed {
		return
	}
	f.parsed = true
	text, err := f.read()
	if err == nil {
		p := parser{lexer: lexer{data: text, line: 1}, file: f, words: l.words}
		f.top, err = p.module()
	}
	if err != nil {
		f.err = cmp.Or(f.encoding, err)
		return
	}
	for _, revision := range f.top.subs.all("revision") {
		if date.MatchString(revision.arg) {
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
			l.note(fileWarning, true, f.err.Error(), "the file is left out")
		case revision != "" && f.revision == revision:
			return f
		case best == nil || f.revision > best.revision:
			best = f
		case f.revision == best.revision && f.sum != best.sum:
			l.warnf(f.top, "this file is left out: %s has the same revision of %s", best.shown, name)
		}
	}
	return best
}

// builtIn returns Lockstep's own file for a module, or nil.
func (l *loader) builtIn(name string) *file {
	f := &file{fsys: wellKnown, name: "ietf/" + name + ".yang", shown: "(built in) " + name}
	if l.parse(f); f.top == nil {
		return nil
	}
	return f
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

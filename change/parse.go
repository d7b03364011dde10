package change

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/data/variable"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Parse reads a change file, in YAML or JSON, and checks it. Errors start with name and the line.
// A scalar keeps its text, so that the leaf's YANG type decides what 010, no or 1.10 means.
// It reads nothing but data, so it refuses !env and !file; Local.Parse takes those.
func Parse(name string, data []byte) (Request, error) { return parse(name, data, nil, nil) }

// Local reads change files on the machine of the person who applies them. Never give it a file from somebody else:
// that could copy any of this machine's files to a device.
type Local struct {
	// Last, unless it is nil, returns the index that the word "last" stands for.
	Last func() (Index, error)
}

// Parse is the package's Parse, and also puts an environment variable in the place of "!env NAME", and a file's text,
// without its final line break, in the place of "!file PATH". PATH is relative to the folder of name.
func (l Local) Parse(name string, data []byte) (Request, error) {
	return parse(name, data, document.Tags{
		"!env": func(variable string) (string, error) {
			if text, set := os.LookupEnv(variable); set {
				return text, nil
			}
			return "", errors.New("the variable is not set")
		},
		"!file": func(file string) (string, error) {
			if !filepath.IsAbs(file) {
				file = filepath.Join(filepath.Dir(name), file)
			}
			return document.ReadSecret(file)
		},
	}, l.Last)
}

func parse(name string, data []byte, tags document.Tags, last func() (Index, error)) (Request, error) {
	root, err := document.ParseTagged(name, data, tags)
	if err != nil {
		return Request{}, refusal(err)
	}
	if len(tags) > 0 && hasKey(root, "intent", "intents") {
		if root, err = document.ParseTagged(name, data, escaping(tags)); err != nil {
			return Request{}, refusal(err)
		}
	}
	r, err := decode(root, last)
	if err != nil {
		return Request{}, refusal(err)
	}
	if err := r.placeIntents(name, root); err != nil {
		return Request{}, refusal(err)
	}
	if err := r.Check(); err != nil {
		if f, ok := errors.AsType[*fault](err); ok {
			root = root.Near(f.keys...)
		}
		return Request{}, root.Errorf("%w", err)
	}
	return r, nil
}

// escaping keeps what a tag stands for, such as a password, from being searched for variables.
func escaping(tags document.Tags) document.Tags {
	escaped := document.Tags{}
	for tag, read := range tags {
		escaped[tag] = func(word string) (string, error) {
			text, err := read(word)
			return variable.Escape(text), err
		}
	}
	return escaped
}

// placeIntents notes where each intent was written, and reports its faults there.
func (r *Request) placeIntents(file string, root document.Node) error {
	nodes := slices.Collect(root.Near("intents").Items())
	if len(nodes) == 0 {
		nodes = []document.Node{root.Near("intents")} // That is the root itself, if the file is one intent.
	}
	for n := range r.Intents {
		if f := r.Intents[n].check(); f != nil {
			return nodes[n].Near(f.keys...).Errorf("%w", f.error)
		}
		r.Intents[n].Origin = Origin{File: strings.ToValidUTF8(file, "?"), Lines: nodes[n].Near("config").Lines()}
	}
	return nil
}

// ParseValue reads a value typed on a command line. Text in braces or square brackets is a JSON or
// YAML object or array. Any other text is a scalar, exactly as typed.
func ParseValue(text string) (json.RawMessage, error) {
	trimmed := strings.TrimSpace(text)
	enclosed := func(left, right string) bool {
		return strings.HasPrefix(trimmed, left) && strings.HasSuffix(trimmed, right)
	}
	if !utf8.ValidString(text) || !enclosed("{", "}") && !enclosed("[", "]") {
		return ParseScalar(text)
	}
	value, err := document.Parse("value", []byte(trimmed))
	if err != nil {
		return nil, failure.Invalid.Errorf("%w (to set text in brackets, add --text)", err)
	}
	return value.JSON(), nil
}

// ParseScalar returns text as a scalar, for the leaf's YANG type to read.
func ParseScalar(text string) (json.RawMessage, error) {
	if !utf8.ValidString(text) {
		return nil, failure.Invalid.Errorf("the value is not UTF-8")
	}
	return document.AppendScalar(nil, text), nil
}

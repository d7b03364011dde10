package change

import (
	"encoding/json"
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Parse reads a change file, in YAML or JSON, and checks it. Errors start with name and the line.
// A scalar keeps its text, so that the leaf's YANG type decides what 010, no or 1.10 means.
func Parse(name string, data []byte) (Request, error) {
	root, err := document.Parse(name, data)
	if err != nil {
		return Request{}, refusal(err)
	}
	var r Request
	if err := (document.Decoder{}).DecodeFile(root, &r); err != nil {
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

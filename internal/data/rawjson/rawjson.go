// Package rawjson walks JSON text without decoding it, so that numbers keep their digits, members keep their
// order and duplicates, and a large document costs no allocations.
package rawjson

import (
	"encoding/json"
	"iter"
	"strings"
	"unicode/utf8"

	"github.com/lockstep-config/lockstep/internal/failure"
)

// Value is one well-formed JSON value with no space around it.
type Value string

// Kind is the sort of a value.
type Kind uint8

// The kinds of value.
const (
	Null Kind = iota
	Bool
	Number
	String
	Array
	Object
)

func (k Kind) String() string {
	return [...]string{"null", "a boolean", "a number", "a string", "an array", "an object"}[k]
}

// Parse checks that data is well-formed and nested no deeper than MaxDepth.
func Parse(data []byte) (Value, error) {
	v := Value(strings.Trim(string(data), " \t\r\n"))
	if v == "" {
		return "", failure.Invalid.Errorf("the value is missing")
	}
	if _, depth := End(v, 0); depth > MaxDepth {
		return "", failure.OverLimit.Errorf("the value is nested more than %d deep", MaxDepth)
	}
	if !utf8.Valid(data) {
		return "", failure.Invalid.Errorf("the value is not UTF-8")
	}
	if !json.Valid(data) {
		return "", failure.Invalid.Errorf("the value is not JSON: %w", json.Unmarshal(data, new(json.RawMessage)))
	}
	return v, nil
}

// Kind returns the sort of the value.
func (v Value) Kind() Kind {
	switch v[0] {
	case 'n':
		return Null
	case 't', 'f':
		return Bool
	case '"':
		return String
	case '[':
		return Array
	case '{':
		return Object
	}
	return Number
}

// Text returns the characters of a string, and any other value as it is written.
func (v Value) Text() string {
	if v.Kind() != String {
		return string(v)
	}
	return Unquote(v)
}

// Elements yields the elements of an array.
func (v Value) Elements() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for rest := v[1:].skip(); len(rest) > 1; {
			var element Value
			if element, rest = rest.cut(); !yield(element) {
				return
			}
		}
	}
}

// Members yields the names and values of an object.
func (v Value) Members() iter.Seq2[string, Value] {
	return func(yield func(string, Value) bool) {
		for rest := v[1:].skip(); len(rest) > 1; {
			var name, value Value
			name, rest = rest.cut()
			if value, rest = rest.cut(); !yield(name.Text(), value) {
				return
			}
		}
	}
}

// Empty reports whether an array or an object holds nothing.
func (v Value) Empty() bool { return len(v[1:].skip()) == 1 }

func (v Value) cut() (first, rest Value) {
	end, _ := End(v, 0)
	return v[:end], v[end:].skip()
}

func (v Value) skip() Value { return v[Next(v, 0):] }

// Quote returns characters as a JSON string.
func Quote(characters string) Value { return Value(AppendString(make([]byte, 0, 64), characters)) }

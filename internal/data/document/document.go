// Package document reads YAML and JSON as people write them, without guessing what a scalar means.
//
// YAML is first rewritten as JSON, so that everything after it has one form. A YAML scalar keeps its
// text: it is a JSON literal if it is spelled as one (9000, 1.10, true) and a string otherwise
// (010, no, anything quoted). The type that it is decoded into decides the rest.
package document

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"sort"
	"strings"
	"unicode/utf8"

	"github.com/lockstep-config/lockstep/internal/data/rawjson"
)

// MaxNesting is how deep a value may nest.
const MaxNesting = rawjson.MaxDepth

// maxDepth leaves room for the sections of a file around its deepest value.
const maxDepth = MaxNesting + 5

// source is a document as valid JSON, with the way back to the lines that its author wrote.
type source struct {
	name  string
	json  []byte
	marks []mark // sorted by offset; nil if the author wrote json itself
}

// mark says that the JSON from offset on comes from this line.
type mark struct{ offset, line int32 }

func (s *source) errorAt(offset int, err error) error {
	return &placedError{file: s.name, line: s.lineAt(offset, 0, 1), offset: offset, err: err}
}

// lineAt returns the line of an offset, given that of an earlier one.
func (s *source) lineAt(offset, earlier, line int) int {
	if s.marks == nil {
		return line + bytes.Count(s.json[earlier:offset], []byte("\n"))
	}
	if i := sort.Search(len(s.marks), func(i int) bool { return int(s.marks[i].offset) > offset }); i > 0 {
		return int(s.marks[i-1].line)
	}
	return line
}

// placedError is a fault at one place in a document.
type placedError struct {
	file         string
	line, offset int
	err          error
}

func (e *placedError) Error() string {
	if e.file == "" {
		return fmt.Sprintf("line %d: %v", e.line, e.err)
	}
	return fmt.Sprintf("%s:%d: %v", e.file, e.line, e.err)
}

func (e *placedError) Unwrap() error { return e.err }

// Parse reads a YAML or JSON file in UTF-8 or UTF-16. Errors start with name and the line.
func Parse(name string, data []byte) (Node, error) { return ParseTagged(name, data, nil) }

// ParseTagged is Parse for a file whose values may have these YAML tags.
func ParseTagged(name string, data []byte, tags Tags) (Node, error) {
	text, err := ToUTF8(name, data)
	if err != nil {
		return Node{}, err
	}
	if json.Valid(text) {
		return (&source{name: name, json: text}).root()
	}
	if strings.EqualFold(filepath.Ext(name), ".json") && len(bytes.TrimSpace(text)) > 0 {
		return Node{}, (&source{name: name, json: text}).syntaxError()
	}
	s, err := fromYAML(name, text, tags)
	if err != nil {
		return Node{}, err
	}
	return s.root()
}

// ParseJSON reads JSON in UTF-8. The Node refers to data.
func ParseJSON(data []byte) (Node, error) {
	s := &source{json: data}
	switch {
	case !utf8.Valid(data):
		return Node{}, notUTF8("", data)
	case !json.Valid(data):
		return Node{}, s.syntaxError()
	}
	return s.root()
}

func (s *source) syntaxError() error {
	err, offset := json.Unmarshal(s.json, new(json.RawMessage)), 0
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = max(int(syntax.Offset)-1, 0)
	}
	return s.errorAt(offset, notParsed("JSON", err.Error()))
}

// notParsed restates the message of a library, which has a far higher limit on nesting than ours.
func notParsed(format, message string) error {
	if strings.Contains(message, "exceeded max depth") {
		return ErrTooDeep
	}
	return fmt.Errorf("not %s: %s", format, message)
}

func (s *source) root() (Node, error) {
	start := rawjson.Next(s.json, 0)
	end, err := (&checker{source: s}).value(start, 0)
	if err != nil {
		return Node{}, err
	}
	return Node{source: s, at: start, start: start, end: end}, nil
}

// Node is one value in a document. The zero Node is absent, and reads as empty.
type Node struct {
	source     *source
	key        string // the nearest key above the value
	at         int    // where errors point: the value's key, if it has one
	start, end int
}

func (n Node) raw() []byte {
	if n.source == nil {
		return []byte("null")
	}
	return n.source.json[n.start:n.end]
}

// IsPresent reports whether the document has the node, even if only as a key with nothing after it.
func (n Node) IsPresent() bool { return n.source != nil }

// IsMapping reports whether the node has keys.
func (n Node) IsMapping() bool { return n.raw()[0] == '{' }

// IsList reports whether the node is a sequence.
func (n Node) IsList() bool { return n.raw()[0] == '[' }

// IsEmpty reports whether the node is absent, null, or a key with nothing after it.
func (n Node) IsEmpty() bool { return n.raw()[0] == 'n' }

// IsBlank reports whether the node is written, but says nothing: it is null, "", or an empty list or mapping.
func (n Node) IsBlank() bool {
	raw := n.raw()
	if n.IsList() || n.IsMapping() {
		return rawjson.Next(raw, 1) == len(raw)-1
	}
	return n.IsPresent() && (n.IsEmptySection() || string(raw) == `""`)
}

// JSON returns a copy of the value in the form that Normalize gives.
func (n Node) JSON() json.RawMessage { return Normalize(make([]byte, 0, len(n.raw())), n.raw()) }

// Nesting returns how deep the value nests: 0 for a scalar.
func (n Node) Nesting() int {
	_, nesting := rawjson.End(n.raw(), 0)
	return nesting
}

// Members yields a mapping's keys and values in the order written, and nothing for any other node.
func (n Node) Members() iter.Seq2[string, Node] {
	return func(yield func(string, Node) bool) {
		if !n.IsMapping() {
			return
		}
		data := n.source.json
		for at := rawjson.Next(data, n.start+1); data[at] != '}'; {
			keyEnd, _ := rawjson.End(data, at)
			member := Node{source: n.source, key: rawjson.Unquote(data[at:keyEnd]), at: at, start: rawjson.Next(data, keyEnd)}
			member.end, _ = rawjson.End(data, member.start)
			if !yield(member.key, member) {
				return
			}
			at = rawjson.Next(data, member.end)
		}
	}
}

// Items yields a list's items, and nothing for any other node.
func (n Node) Items() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		if !n.IsList() {
			return
		}
		data := n.source.json
		for at := rawjson.Next(data, n.start+1); data[at] != ']'; {
			end, _ := rawjson.End(data, at)
			if !yield(Node{source: n.source, key: n.key, at: at, start: at, end: end}) {
				return
			}
			at = rawjson.Next(data, end)
		}
	}
}

// Lines returns, for each key of a mapping, the lines of the members or items beneath it.
func (n Node) Lines() map[string][]int {
	lines, at, line := map[string][]int{}, 0, 1
	for key, section := range n.Members() {
		note := func(part Node) {
			at, line = part.at, n.source.lineAt(part.at, at, line)
			lines[key] = append(lines[key], line)
		}
		for _, member := range section.Members() {
			note(member)
		}
		for item := range section.Items() {
			note(item)
		}
	}
	return lines
}

// Near follows keys down as far as they exist, to find the best place for an error.
func (n Node) Near(keys ...string) Node {
	if len(keys) > 0 {
		for key, member := range n.Members() {
			if key == keys[0] {
				return member.Near(keys[1:]...)
			}
		}
	}
	return n
}

// Errorf formats an error, as fmt.Errorf does, that starts with the node's file and line.
func (n Node) Errorf(format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	if n.source == nil {
		return err
	}
	return n.source.errorAt(n.at, err)
}

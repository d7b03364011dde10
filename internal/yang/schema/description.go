package schema

import (
	"bytes"
	"strings"
)

// written is where a node is defined. Prose is most of a vendor's files, so a model keeps this instead.
type written struct {
	file *file // without its statements
	line int32
}

func writtenAt(s *statement) written {
	if s.file.unparsed == nil {
		s.file.unparsed = &file{fsys: s.file.fsys, name: s.file.name, shown: s.file.shown}
	}
	return written{file: s.file.unparsed, line: s.line}
}

// Description returns the description in the node's definition, on one line. It reads the model's file,
// and returns nothing if that no longer has the definition in its place.
func (n *Node) Description() string {
	if n.written.file == nil {
		return ""
	}
	own := *n.written.file // Reading notes what is wrong with the encoding.
	text, err := own.read()
	if err != nil {
		return ""
	}
	for range n.written.line - 1 {
		_, text, _ = bytes.Cut(text, []byte{'\n'})
	}
	x := lexer{data: text}
	for x.next(); x.kind != endOfFile && x.start == 0; {
		_, defines := kinds[string(x.text)]
		if x.next(); defines && string(x.text) == n.Name {
			x.next()
			return x.description()
		}
	}
	return ""
}

// description reads the block that starts at the current token.
func (x *lexer) description() string {
	for depth, first := 0, false; x.kind != endOfFile; x.next() {
		switch {
		case x.kind == '{':
			depth++
		case x.kind == '}':
			depth--
		case first && depth == 1 && string(x.text) == "description":
			x.next()
			return strings.ToValidUTF8(strings.Join(strings.Fields(string(x.text)), " "), "\uFFFD")
		}
		if depth == 0 {
			break
		}
		first = x.kind != word && x.kind != quoted
	}
	return ""
}

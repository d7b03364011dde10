package schema

import (
	"bytes"
	"fmt"
	"unicode/utf8"
)

// tokenKind is one of these, or else the character of ";", "{" or "}".
type tokenKind byte

const (
	endOfFile tokenKind = iota
	word
	quoted
)

// lexer reads the tokens of RFC 7950 6.1, one at a time.
type lexer struct {
	data []byte
	pos  int
	line int
	err  error // once it is set, there is only the end of the file

	// The current token. Its text is valid until the next.
	kind      tokenKind
	text      []byte
	start     int  // its line
	newLine   bool // it is the first on that line
	badEscape bool
	buffer    []byte
}

func (x *lexer) failf(line int, format string, args ...any) {
	if x.err == nil {
		x.err = fmt.Errorf("%d: syntax error: %s", line, fmt.Sprintf(format, args...))
	}
	x.pos, x.kind = len(x.data), endOfFile
}

func (x *lexer) at(text string) bool { return bytes.HasPrefix(x.data[x.pos:], []byte(text)) }

func (x *lexer) atQuote() bool { return x.at(`"`) || x.at(`'`) }

func (x *lexer) skip(size int) {
	x.line += bytes.Count(x.data[x.pos:x.pos+size], []byte{'\n'})
	x.pos += size
}

// skipSpace also skips comments.
func (x *lexer) skipSpace() {
	for x.pos < len(x.data) {
		switch c := x.data[x.pos]; {
		case c == '\n':
			x.pos, x.line = x.pos+1, x.line+1
		case c <= ' ': // A module that was cut from an RFC has form feeds.
			x.pos++
		case c != '/':
			return
		case x.at("//"):
			comment, _, _ := bytes.Cut(x.data[x.pos:], []byte{'\n'})
			x.pos += len(comment)
		case x.at("/*"):
			if comment, _, closed := bytes.Cut(x.data[x.pos+1:], []byte("*/")); closed {
				x.skip(len(comment) + len("/*/"))
			} else {
				x.failf(x.line, "this comment has no end")
			}
		default:
			return
		}
	}
}

func (x *lexer) next() {
	before := x.line
	x.skipSpace()
	x.start, x.newLine, x.badEscape, x.text = x.line, x.line > before, false, nil
	if x.pos == len(x.data) {
		x.kind = endOfFile
		return
	}
	switch c := x.data[x.pos]; c {
	case ';', '{', '}':
		x.kind, x.pos = tokenKind(c), x.pos+1
	case '"', '\'':
		x.kind, x.buffer = quoted, x.buffer[:0]
		for x.quoted(); x.continued(); {
			x.quoted()
		}
		x.text = x.buffer
	default:
		x.word()
	}
}

// word reads text without quotes. A comment may touch it, but a URI such as http://example.com holds none.
func (x *lexer) word() {
	rest := x.data[x.pos:]
	size := bytes.IndexAny(rest, " \t\r\n;{}\"'")
	if size < 0 {
		size = len(rest)
	}
	if i := bytes.Index(rest[:size], []byte("/*")); i > 0 && bytes.Contains(rest[i:], []byte("*/")) {
		size = i
	}
	if i := bytes.Index(rest[:size], []byte("//")); i > 0 && rest[i-1] != ':' && !bytes.HasPrefix(rest[size:], []byte(";")) {
		size = i
	}
	x.kind, x.text, x.pos = word, rest[:size], x.pos+size
}

// continued moves past a "+" that joins another string to the last.
func (x *lexer) continued() bool {
	pos, line := x.pos, x.line
	if x.skipSpace(); x.at("+") {
		x.pos++
		if x.skipSpace(); x.atQuote() {
			return true
		}
	}
	if x.err == nil {
		x.pos, x.line = pos, line
	}
	return false
}

// quoted adds one string to the buffer.
func (x *lexer) quoted() {
	mark, rest := x.data[x.pos], x.data[x.pos+1:]
	size := 0
	for ; size < len(rest) && rest[size] != mark; size++ {
		if rest[size] == '\\' && mark == '"' {
			size++
		}
	}
	if size >= len(rest) {
		x.failf(x.line, "this string has no closing quote")
		return
	}
	if text := rest[:size]; mark == '"' && bytes.ContainsAny(text, "\\\n") {
		x.unescape(text, width(x.data[bytes.LastIndexByte(x.data[:x.pos], '\n')+1:x.pos+1]))
	} else {
		x.buffer = append(x.buffer, text...)
	}
	x.skip(size + 2)
}

// unescape follows RFC 7950 6.1.3: lines lose the space at their end, and that at their start up to the indent.
func (x *lexer) unescape(text []byte, indent int) {
	start, column := len(x.buffer), indent
	for i := 0; i < len(text); i++ {
		c := text[i]
		switch c {
		case '\n':
			x.buffer = append(x.buffer[:start+len(bytes.TrimRight(x.buffer[start:], " \t"))], c)
			column = 0
			continue
		case ' ', '\t':
			if column = advance(column, c); column <= indent {
				continue
			}
		case '\\':
			i++
			if known := bytes.IndexByte([]byte(`nt"\`), text[i]); known >= 0 {
				c = "\n\t\"\\"[known]
			} else {
				x.buffer, x.badEscape, c = append(x.buffer, c), true, text[i]
			}
		}
		x.buffer, column = append(x.buffer, c), indent
	}
}

// width returns the column in which a line's text ends.
func width(line []byte) (column int) {
	for _, c := range line {
		if utf8.RuneStart(c) {
			column = advance(column, c)
		}
	}
	return column
}

func advance(column int, c byte) int {
	if c == '\t' {
		return (column + 8) &^ 7
	}
	return column + 1
}

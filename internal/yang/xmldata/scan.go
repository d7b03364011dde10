// Package xmldata reads and writes YANG data as XML (RFC 7950), by its schema.
package xmldata

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/runes"
	"golang.org/x/text/transform"
)

// MaxDepth is the deepest nesting of elements that is read.
const MaxDepth = 128

const space = " \t\r\n"

// Scanner reads one XML document as a stream, and keeps only the elements that are open. After an error it
// yields nothing more, so check Err before believing what was read. No error quotes the document's text.
type Scanner struct {
	// Intercept, if set, is offered every element first, at any depth. One that it takes is not seen otherwise.
	Intercept func(xml.Name) (taken bool)

	in    *xml.Decoder
	open  []opened
	bound map[string][]string // the namespaces of each prefix, innermost last
	// closed holds the prefixes of the element that has just ended, which its text may still need.
	closed []string
	attrs  []xml.Attr
	err    error
}

type opened struct {
	name     xml.Name // as it is written
	prefixes []string
}

// NewScanner returns a scanner that is outside the document's root. Devices send bytes that are not UTF-8, and
// control characters that XML does not allow. Each reads as U+FFFD.
func NewScanner(r io.Reader) *Scanner {
	in := xml.NewDecoder(transform.NewReader(r, runes.Map(func(r rune) rune {
		if r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xFFFE || r == 0xFFFF {
			return utf8.RuneError
		}
		return r
	})))
	// NETCONF is UTF-8, whatever a declaration says.
	in.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return &Scanner{in: in, bound: map[string][]string{}}
}

// Err returns the first error.
func (s *Scanner) Err() error { return s.err }

// Namespace returns what a prefix stands for in the element that has just begun or ended. "" is the default namespace.
func (s *Scanner) Namespace(prefix string) (string, bool) {
	if bound := s.bound[prefix]; len(bound) > 0 {
		return bound[len(bound)-1], true
	}
	return "", false
}

// Attribute returns an attribute, without a prefix, of the element that has just begun.
func (s *Scanner) Attribute(name string) (string, bool) {
	for _, a := range s.attrs {
		if a.Name == (xml.Name{Local: name}) {
			return a.Value, true
		}
	}
	return "", false
}

// piece is a child that begins, or else some text.
type piece struct {
	name xml.Name
	text []byte
}

// content yields what is left of the current element. What the caller leaves of a child is passed over.
func (s *Scanner) content() iter.Seq[piece] {
	return func(yield func(piece) bool) {
		for depth := len(s.open); s.err == nil && len(s.open) >= depth; {
			own := len(s.open) == depth
			p, more := s.next()
			if !more {
				return
			}
			if p.name.Local != "" && s.Intercept != nil && s.Intercept(p.name) {
				continue
			}
			if own && (p.name.Local != "" || p.text != nil) && !yield(p) {
				return
			}
		}
	}
}

func (s *Scanner) next() (p piece, more bool) {
	for _, prefix := range s.closed {
		s.bound[prefix] = s.bound[prefix][:len(s.bound[prefix])-1]
	}
	s.closed = nil
	token, err := s.in.RawToken()
	if errors.Is(err, io.EOF) && len(s.open) == 0 {
		return p, false
	} else if errors.Is(err, io.EOF) {
		err = errors.New("the XML ends inside an element")
	} else if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		err = fmt.Errorf("the XML is malformed on line %d", syntax.Line)
	}
	switch t := token.(type) {
	case xml.StartElement:
		p.name, err = s.begin(t)
	case xml.EndElement:
		last := len(s.open) - 1
		if last < 0 || s.open[last].name != t.Name {
			err = fmt.Errorf("the XML closes <%.50s>, which is not open", t.Name.Local)
			break
		}
		s.open, s.closed = s.open[:last], s.open[last].prefixes
	case xml.CharData:
		p.text = t
	case xml.Directive:
		err = errors.New("the XML has a document type, which NETCONF does not allow")
	}
	s.err = err
	return p, err == nil
}

func (s *Scanner) begin(t xml.StartElement) (xml.Name, error) {
	if len(s.open) == MaxDepth {
		return t.Name, fmt.Errorf("the XML is nested more than %d deep", MaxDepth)
	}
	e := opened{name: t.Name}
	for _, a := range t.Attr {
		prefix := a.Name.Local
		if a.Name == (xml.Name{Local: "xmlns"}) {
			prefix = ""
		} else if a.Name.Space != "xmlns" {
			continue
		}
		e.prefixes, s.bound[prefix] = append(e.prefixes, prefix), append(s.bound[prefix], a.Value)
	}
	s.open, s.attrs = append(s.open, e), t.Attr
	namespace, declared := s.Namespace(t.Name.Space)
	if !declared && t.Name.Space != "" {
		return t.Name, fmt.Errorf("the XML does not declare the prefix %.50q", t.Name.Space)
	}
	return xml.Name{Space: namespace, Local: t.Name.Local}, nil
}

// Children yields the children of the current element, each with its namespace, until that element ends.
// Text between them is an error.
func (s *Scanner) Children() iter.Seq[xml.Name] {
	return func(yield func(xml.Name) bool) {
		for p := range s.content() {
			if p.name.Local == "" && len(strings.Trim(string(p.text), space+"\uFEFF")) > 0 {
				s.err = errors.New("the XML has text where elements belong")
			} else if p.name.Local != "" && !yield(p.name) {
				return
			}
		}
	}
}

// Text reads the current element to its end, calls child as each of its children begins, and returns its own text.
func (s *Scanner) Text(child func(xml.Name)) string {
	var b strings.Builder
	for p := range s.content() {
		if b.Write(p.text); p.name.Local != "" {
			child(p.name)
		}
	}
	return b.String()
}

// Word is Text without children, and without the white space around it.
func (s *Scanner) Word() string { return strings.Trim(s.Text(func(xml.Name) {}), space) }

// Digest reads the current element to its end, and returns what is the same for elements with the same content.
func (s *Scanner) Digest() string {
	hash := sha256.New()
	var walk func()
	walk = func() {
		for p := range s.content() {
			if _, _ = hash.Write([]byte(strings.Trim(string(p.text), space))); p.name.Local != "" {
				_, _ = fmt.Fprintf(hash, "\x00%s %s\x01", p.name.Space, p.name.Local)
				walk()
				_, _ = hash.Write([]byte{2})
			}
		}
	}
	walk()
	return hex.EncodeToString(hash.Sum(nil)[:16])
}

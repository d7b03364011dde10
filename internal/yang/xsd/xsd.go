// Package xsd compiles the regular expressions of XML Schema, which YANG patterns use, to Go's.
// Matching takes time linear in the input, whatever the pattern.
package xsd

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// ErrUnsupported marks a valid pattern that cannot be compiled, such as one that repeats more than 1000 times.
var ErrUnsupported = errors.New("unsupported pattern")

const (
	maxDepth = 128
	// maxSize bounds the translation, in which one escape such as \w becomes thousands of bytes.
	maxSize = 1 << 20
)

// Compile returns an expression that matches whole strings only. As XML Schema says, ^ and $ are ordinary characters.
func Compile(pattern string) (*regexp.Regexp, error) { return compile(pattern, false) }

// CompileAnchored is Compile for a pattern whose author wrote ^ and $ as anchors.
func CompileAnchored(pattern string) (*regexp.Regexp, error) { return compile(pattern, true) }

func compile(pattern string, anchors bool) (*regexp.Regexp, error) {
	t := translator{rest: []rune(pattern), anchors: anchors}
	if err := t.branches(0); err != nil {
		return nil, err
	}
	if len(t.rest) > 0 {
		return nil, errors.New(`")" closes nothing`)
	}
	re, err := regexp.Compile(`^(?:` + t.out.String() + `)$`)
	if err != nil {
		return nil, fmt.Errorf("%w: it is too large or repeats more than 1000 times", ErrUnsupported)
	}
	return re, nil
}

type translator struct {
	rest    []rune
	anchors bool
	out     strings.Builder
}

func (t *translator) next() rune {
	r := t.rest[0]
	t.rest = t.rest[1:]
	return r
}

func (t *translator) at(text string) bool {
	return len(t.rest) >= len(text) && string(t.rest[:len(text)]) == text
}

func (t *translator) accept(text string) bool {
	if !t.at(text) {
		return false
	}
	t.rest = t.rest[len(text):]
	return true
}

// until consumes the text up to and including end.
func (t *translator) until(end rune) (string, error) {
	for i, r := range t.rest {
		if r == end {
			text := string(t.rest[:i])
			t.rest = t.rest[i+1:]
			return text, nil
		}
	}
	return "", fmt.Errorf(`missing "%c"`, end)
}

var errTooDeep = fmt.Errorf("it is nested more than %d deep", maxDepth)

func (t *translator) branches(depth int) error {
	if depth > maxDepth {
		return errTooDeep
	}
	for len(t.rest) > 0 && !t.at(")") {
		if t.accept("|") {
			t.out.WriteByte('|')
			continue
		}
		if err := t.atom(depth); err != nil {
			return err
		}
		if err := t.quantifier(); err != nil {
			return err
		}
		if t.out.Len() > maxSize {
			return fmt.Errorf("%w: it is too large", ErrUnsupported)
		}
	}
	return nil
}

func (t *translator) atom(depth int) (err error) {
	var set class
	switch r := t.next(); {
	case r == '(':
		t.out.WriteString("(?:")
		if err := t.branches(depth + 1); err != nil {
			return err
		}
		if !t.accept(")") {
			return errors.New(`missing ")"`)
		}
		t.out.WriteByte(')')
		return nil
	case t.anchors && (r == '^' || r == '$'):
		t.out.WriteRune(r)
		return nil
	case strings.ContainsRune("?*+", r):
		return fmt.Errorf(`"%c" has nothing to repeat`, r)
	case r == '[':
		set, err = t.group(depth + 1)
	case r == '\\':
		set, err = t.escape()
	case r == '.':
		set = class{{'\n', '\n'}, {'\r', '\r'}}.complement()
	default:
		set = class{{r, r}}
	}
	set.write(&t.out)
	return err
}

var quantity = regexp.MustCompile(`^0*(\d+)(?:(,)(?:0*(\d+))?)?$`)

func (t *translator) quantifier() error {
	if t.at("?") || t.at("*") || t.at("+") {
		t.out.WriteRune(t.next())
		return nil
	}
	if !t.accept("{") {
		return nil
	}
	text, err := t.until('}')
	if err != nil {
		return err
	}
	m := quantity.FindStringSubmatch(text)
	if m == nil || m[3] != "" && (len(m[3]) < len(m[1]) || len(m[3]) == len(m[1]) && m[3] < m[1]) {
		return fmt.Errorf("{%s} is not a number of repeats", text)
	}
	t.out.WriteString("{" + m[1] + m[2] + m[3] + "}")
	return nil
}

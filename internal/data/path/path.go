// Package path parses and prints gNMI paths. It knows no schema.
package path

import (
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// MaxDepth is the largest number of elements in a path.
const MaxDepth = rawjson.MaxDepth

// Path names a node. The empty path is the root.
type Path []Elem

// Elem is one step of a path. Name may carry a module, as "module:name".
type Elem struct {
	Name string
	Keys []Key // sorted by name
}

// Key selects list entries by one key leaf.
type Key struct {
	Name  string
	Value string
}

// Key returns the value of the named key.
func (e Elem) Key(name string) (string, bool) {
	for _, k := range e.Keys {
		if k.Name == name {
			return k.Value, true
		}
	}
	return "", false
}

var keyEscaper = strings.NewReplacer(`\`, `\\`, `]`, `\]`)

// String prints the element as name[key=value].
func (e Elem) String() string {
	if len(e.Keys) == 0 {
		return e.Name
	}
	var b strings.Builder
	e.write(&b)
	return b.String()
}

func (e Elem) write(b *strings.Builder) {
	b.WriteString(e.Name)
	for _, k := range e.Keys {
		b.WriteByte('[')
		b.WriteString(k.Name)
		b.WriteByte('=')
		b.WriteString(keyEscaper.Replace(k.Value))
		b.WriteByte(']')
	}
}

// String prints the path in the form that Parse reads.
func (p Path) String() string {
	if len(p) == 0 {
		return "/"
	}
	var b strings.Builder
	for _, e := range p {
		b.WriteByte('/')
		e.write(&b)
	}
	return b.String()
}

// Parse reads a path such as /interfaces/interface[name=eth0]/config. The leading slash is optional.
// In a key value, a backslash quotes the next character.
//
// The path may start with an origin, which means what it does in a gNMI request: "openconfig:/a" and "rfc7951:/a"
// are /a, and any other names the module of the first element, so "m:/a" is /m:a.
func Parse(text string) (Path, error) {
	var p Path
	origin, rest := cutOrigin(text)
	if rest = strings.TrimPrefix(rest, "/"); rest != "" {
		p = make(Path, 0, min(MaxDepth, 1+strings.Count(rest, "/")))
	}
	for rest != "" {
		if len(p) == MaxDepth {
			return nil, errTooDeep
		}
		e, tail, problem := cutElem(rest)
		if problem != "" {
			return nil, malformed(text, problem)
		}
		p, rest = append(p, e), tail
	}
	if err := p.Qualify(origin); err != nil {
		return nil, malformed(text, err.Error())
	}
	return p, nil
}

// WithoutLastKeys cuts the keys off the last element of a path that String has printed, and which has some.
func WithoutLastKeys(text string) string {
	var keys int
	for i, inKey := 0, false; i < len(text); i++ {
		switch c := text[i]; {
		case inKey && c == '\\':
			i++
		case inKey:
			inKey = c != ']'
		case c == '[':
			if inKey = true; text[i-1] != ']' {
				keys = i
			}
		}
	}
	return text[:keys]
}

func malformed(text, problem string) error {
	return failure.Invalid.Errorf("malformed path %.200q: %s", text, problem)
}

var errTooDeep = failure.OverLimit.Errorf("path is nested more than %d deep", MaxDepth)

// cutElem reads the first element of s, or says what is wrong with it.
func cutElem(s string) (e Elem, rest, problem string) {
	end := strings.IndexAny(s, "/[")
	if end < 0 {
		end = len(s)
	}
	e.Name, rest = s[:end], s[end:]
	for strings.HasPrefix(rest, "[") {
		var k Key
		var ok bool
		if k.Name, rest, ok = strings.Cut(rest[1:], "="); !ok {
			return e, "", "a key is written [name=value]"
		}
		if k.Value, rest, ok = cutKeyValue(rest); !ok {
			return e, "", `missing "]"`
		}
		e.Keys = append(e.Keys, k)
	}
	if rest != "" && rest[0] != '/' {
		return e, "", `expected "/" or "[" after a key`
	}
	return e, strings.TrimPrefix(rest, "/"), e.normalize()
}

func cutKeyValue(s string) (value, rest string, ok bool) {
	if end := strings.IndexAny(s, `\]`); end >= 0 && s[end] == ']' {
		return s[:end], s[end+1:], true
	}
	var b strings.Builder
	for i := 0; i < len(s); i++ {
		switch {
		case s[i] == ']':
			return b.String(), s[i+1:], true
		case s[i] == '\\' && i+1 < len(s):
			i++
		}
		b.WriteByte(s[i])
	}
	return "", "", false
}

// normalize sorts the keys, and says what is wrong with an element that would not survive String and Parse.
func (e Elem) normalize() (problem string) {
	if !isName(e.Name) {
		return `an element's name is empty or has one of / [ ] =`
	}
	slices.SortFunc(e.Keys, func(a, b Key) int { return strings.Compare(a.Name, b.Name) })
	for i, k := range e.Keys {
		if !isName(k.Name) {
			return `a key's name is empty or has one of / [ ] =`
		}
		if i > 0 && k.Name == e.Keys[i-1].Name {
			return "a key is given twice"
		}
	}
	return ""
}

func isName(s string) bool { return s != "" && !strings.ContainsAny(s, "/[]=") }

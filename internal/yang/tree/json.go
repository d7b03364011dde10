package tree

import (
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Encoding says how the members of JSON objects are named. Values are those of RFC 7951 in each.
type Encoding uint8

// The encodings.
const (
	JSON          Encoding = iota // plain names
	JSONIETF                      // RFC 7951: with the module at the top and wherever it changes
	JSONQualified                 // every member with its module
)

// JSON returns the match. A leaf is a bare value, a subtree is not wrapped in its own name, and a list without
// keys is an array.
func (m Match) JSON(encoding Encoding) []byte { return encoding.value(nil, &m.content, "") }

// value appends a fragment. Its members need no module if they belong to the given one.
func (e Encoding) value(out []byte, f *fragment, module string) []byte {
	if f.schema.HasValue() {
		return append(out, f.value...)
	}
	isList, brackets := f.schema.Kind == schema.List && !f.entry, "{}"
	if isList {
		brackets = "[]"
	}
	out = append(out, brackets[0])
	for i := range f.kids {
		if i > 0 {
			out = append(out, ',')
		}
		if kid := &f.kids[i]; isList {
			out = e.value(out, kid, module)
		} else {
			out = e.value(e.name(out, kid.schema, module), kid, kid.schema.Module)
		}
	}
	return append(out, brackets[1])
}

func (e Encoding) name(out []byte, s *schema.Node, module string) []byte {
	out = append(out, '"')
	switch {
	case e == JSON:
		out = append(out, s.PathName...)
	case e == JSONIETF && s.Module == module:
		out = append(out, s.Name...)
	default:
		out = append(append(append(out, s.Module...), ':'), s.Name...)
	}
	return append(out, '"', ':')
}

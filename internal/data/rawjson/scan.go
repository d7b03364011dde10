package rawjson

import (
	"encoding/json"
	"fmt"
	"slices"
)

// MaxDepth is how deep a value or a path may nest.
const MaxDepth = 128

// text is JSON, wherever it is kept.
type text interface{ ~string | ~[]byte }

// separates reports whether c stands between values.
func separates(c byte) bool { return c <= ' ' || c == ',' || c == ':' }

// Next returns where the first value, name or closing bracket from position i on begins.
func Next[T text](data T, i int) int {
	for i < len(data) && separates(data[i]) {
		i++
	}
	return i
}

// End returns where the value that begins at position i ends, and how deep it nests. It survives malformed text.
func End[T text](data T, i int) (end, deepest int) {
	if c := data[i]; c != '"' && c != '[' && c != '{' {
		for i < len(data) && !separates(data[i]) && data[i] != ']' && data[i] != '}' {
			i++
		}
		return i, 0
	}
	for depth := 0; i < len(data); i++ {
		switch data[i] {
		case '"':
			for i++; i < len(data) && data[i] != '"'; i++ {
				if data[i] == '\\' {
					i++
				}
			}
		case '[', '{':
			depth++
			deepest = max(deepest, depth)
		case ']', '}':
			depth--
		default:
			continue
		}
		if depth == 0 {
			break
		}
	}
	return i + 1, deepest
}

// Unquote returns the characters of a well-formed JSON string.
func Unquote[T text](quoted T) string {
	for i := range len(quoted) {
		if quoted[i] == '\\' {
			var characters string
			_ = json.Unmarshal([]byte(quoted), &characters) // It is well-formed.
			return characters
		}
	}
	return string(quoted[1 : len(quoted)-1])
}

// AppendString appends characters as a JSON string, escaping only what JSON requires.
// Canonical values are written this way, so it is part of the store's format.
func AppendString(dst []byte, characters string) []byte {
	dst = append(slices.Grow(dst, len(characters)+len(`""`)), '"')
	for i := range len(characters) {
		switch c := characters[i]; {
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		case c == '\n':
			dst = append(dst, `\n`...)
		case c == '\r':
			dst = append(dst, `\r`...)
		case c == '\t':
			dst = append(dst, `\t`...)
		case c < ' ':
			dst = fmt.Appendf(dst, `\u%04x`, c)
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}

package document

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/lockstep-config/lockstep/internal/data/rawjson"
)

// The functions in this file walk text that is known to be valid JSON. They build no tree,
// so a document costs little more memory than its text.

// AppendScalar appends unquoted text: as it stands if it is a JSON number or boolean, and otherwise as a string.
func AppendScalar(dst []byte, text string) []byte {
	if text == "true" || text == "false" || isNumber(text) {
		return append(dst, text...)
	}
	return rawjson.AppendString(dst, text)
}

func isNumber(text string) bool {
	isDigit := func(c byte) bool { return '0' <= c && c <= '9' }
	return text != "" && (text[0] == '-' || isDigit(text[0])) && isDigit(text[len(text)-1]) && json.Valid([]byte(text))
}

// Normalize appends valid JSON without white space or needless escapes. Numbers keep their text.
func Normalize(dst, valid []byte) []byte {
	for i := 0; i < len(valid); {
		if c := valid[i]; c != '"' {
			if i++; c > ' ' {
				dst = append(dst, c)
			}
			continue
		}
		end, _ := rawjson.End(valid, i)
		quoted := valid[i:end]
		if i = end; bytes.IndexByte(quoted, '\\') >= 0 {
			dst = rawjson.AppendString(dst, rawjson.Unquote(quoted))
		} else {
			dst = append(dst, quoted...)
		}
	}
	return dst
}

// ErrTooDeep is in the chain of every error about nesting.
var ErrTooDeep = fmt.Errorf("nested more than %d deep", MaxNesting)

// checker finds what JSON's grammar allows and readers disagree on: a repeated key, half a
// surrogate pair, and nesting without bound.
type checker struct{ *source }

func (c *checker) value(i, depth int) (end int, err error) {
	switch first := c.json[i]; {
	case first == '"':
		return c.text(i)
	case first != '{' && first != '[':
		end, _ = rawjson.End(c.json, i)
		return end, nil
	case depth == maxDepth:
		return 0, c.errorAt(i, ErrTooDeep)
	case first == '{':
		return c.object(i, depth+1)
	}
	for i = rawjson.Next(c.json, i+1); c.json[i] != ']'; i = rawjson.Next(c.json, i) {
		if i, err = c.value(i, depth+1); err != nil {
			return 0, err
		}
	}
	return i + 1, nil
}

func (c *checker) object(i, depth int) (end int, err error) {
	seen := map[string]struct{}{}
	for i = rawjson.Next(c.json, i+1); c.json[i] != '}'; i = rawjson.Next(c.json, i) {
		keyEnd, err := c.text(i)
		if err != nil {
			return 0, err
		}
		key, before := rawjson.Unquote(c.json[i:keyEnd]), len(seen)
		if seen[key] = struct{}{}; len(seen) == before {
			return 0, c.errorAt(i, duplicateKey(key))
		}
		if i, err = c.value(rawjson.Next(c.json, keyEnd), depth); err != nil {
			return 0, err
		}
	}
	return i + 1, nil
}

func duplicateKey(key string) error { return fmt.Errorf("duplicate key %.200q", key) }

func (c *checker) text(start int) (end int, err error) {
	i := start + 1
	for ; c.json[i] != '"'; i++ {
		if c.json[i] != '\\' {
			continue
		}
		if r := escapedRune(c.json[i:]); !utf16.IsSurrogate(r) {
			i++
		} else if utf16.DecodeRune(r, escapedRune(c.json[i+len(`\u0000`):])) != utf8.RuneError {
			i += len(`\u0000\u`)
		} else {
			return 0, c.errorAt(i, errors.New(`a \u escape is half of a surrogate pair, which is no character`))
		}
	}
	return i + 1, nil
}

// escapedRune reads a leading \uXXXX, and returns 0 for anything else.
func escapedRune(data []byte) rune {
	if !bytes.HasPrefix(data, []byte(`\u`)) {
		return 0
	}
	r, _ := strconv.ParseUint(string(data[2:6]), 16, 16) // valid JSON has four digits here
	return rune(r)
}

package xpath

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// maxTokens bounds an expression, and with it the depth of a chain of operators.
const maxTokens = 10000

type tokenKind uint8

const (
	endToken tokenKind = iota
	symbolToken
	nameToken // also "prefix:name" and "prefix:*"
	literalToken
	numberToken
)

type token struct {
	kind tokenKind
	text string
}

func (t token) String() string {
	if t.kind == endToken {
		return "the end"
	}
	return fmt.Sprintf("%q", t.text)
}

const whitespace = " \t\r\n"

func lex(source string) ([]token, error) {
	var tokens []token
	for {
		if source = strings.TrimLeft(source, whitespace); source == "" {
			return append(tokens, token{}), nil
		}
		if len(tokens) == maxTokens {
			return nil, fmt.Errorf("it has more than %d tokens", maxTokens)
		}
		t, size, err := firstToken(source)
		if err != nil {
			return nil, err
		}
		tokens, source = append(tokens, t), source[size:]
	}
}

func firstToken(s string) (t token, size int, err error) {
	if s[0] == '"' || s[0] == '\'' {
		body, _, closed := strings.Cut(s[1:], s[:1])
		if !closed {
			return t, 0, errors.New("a string lacks its closing quote")
		}
		return token{literalToken, body}, len(body) + 2, nil
	}
	if size = numberLength(s); size > 0 {
		return token{numberToken, s[:size]}, size, nil
	}
	if size = nameLength(s); size > 0 {
		if rest, ok := strings.CutPrefix(s[size:], ":"); ok && strings.HasPrefix(rest, "*") {
			size += 2
		} else if ok && nameLength(rest) > 0 {
			size += 1 + nameLength(rest)
		}
		return token{nameToken, s[:size]}, size, nil
	}
	for _, symbol := range [...]string{"::", "..", "//", "!=", "<=", ">="} {
		if strings.HasPrefix(s, symbol) {
			return token{symbolToken, symbol}, 2, nil
		}
	}
	if strings.Contains("()[].@,/|+-=<>*", s[:1]) {
		return token{symbolToken, s[:1]}, 1, nil
	}
	return t, 0, fmt.Errorf("unexpected %.1q", s)
}

func numberLength(s string) int {
	const digits = "0123456789"
	rest := strings.TrimLeft(strings.TrimPrefix(strings.TrimLeft(s, digits), "."), digits)
	if size := len(s) - len(rest); s[:size] != "." {
		return size
	}
	return 0
}

func nameLength(s string) int {
	for i, r := range s {
		if !unicode.IsLetter(r) && r != '_' && (i == 0 || !unicode.IsDigit(r) && r != '-' && r != '.') {
			return i
		}
	}
	return len(s)
}

package schema

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// scalar is one value as it was written.
type scalar struct {
	text     string
	kind     rawjson.Kind   // Array stands for [null]
	prefixes xpath.Prefixes // set for text from a YANG file
	either   bool           // a pattern may be read in either way
}

// untyped is the kind of text that did not come as JSON: a key in a path, or a default.
const untyped = rawjson.Null

// reason is an error that is worded only if it is read. A union discards most of its members' refusals.
type reason func() string

func (r reason) Error() string { return r() }

// kind returns how RFC 7951 encodes the type.
func (t *valueType) kind() rawjson.Kind {
	switch {
	case t.base == integerType && !t.wide:
		return rawjson.Number
	case t.base == booleanType:
		return rawjson.Bool
	case t.base == emptyType:
		return rawjson.Array
	}
	return rawjson.String
}

const worstFit = 2

// fit ranks the members of a union for a kind of JSON: those that are encoded so, then 64-bit numbers, then the rest.
func (t *valueType) fit(kind rawjson.Kind) int {
	switch {
	case kind == untyped || kind == t.kind() || t.base == unknownType:
		return 0
	case kind == rawjson.Number && t.wide:
		return 1
	}
	return worstFit
}

// parse returns the canonical value of a scalar, and the member that accepts it.
func (n *Node) parse(s scalar) (leaf.Value, member, error) {
	var refusals []error
	for rank := range worstFit + 1 {
		for _, m := range n.members {
			if m.fit(s.kind) != rank {
				continue
			}
			v, err := m.parse(s, n)
			if err == nil {
				return v, m, nil
			}
			refusals = append(refusals, err)
		}
	}
	// The other reading of a pattern comes last, so that it takes no value from a later member of a union.
	if !s.either && slices.ContainsFunc(n.members, member.hasOtherReading) {
		s.either = true
		return n.parse(s)
	}
	return leaf.Absent, member{}, failure.Invalid.Errorf("%s %s", n.show(s), n.explain(refusals))
}

func (m member) hasOtherReading() bool {
	return slices.ContainsFunc(m.patterns, func(p pattern) bool { return p.other != nil })
}

func (n *Node) explain(refusals []error) string {
	if len(refusals) == 1 {
		return refusals[0].Error()
	}
	var reasons []string
	for _, err := range refusals {
		if text := "it " + err.Error(); !slices.Contains(reasons, text) {
			reasons = append(reasons, text)
		}
	}
	return fmt.Sprintf("fits no member of %s: %s", n.typeName, strings.Join(reasons, "; "))
}

// show prints a scalar for an error: briefly, and never a secret.
func (n *Node) show(s scalar) string {
	const limit = 100
	switch {
	case n.secret:
		return "the secret"
	case utf8.RuneCountInString(s.text) > limit:
		return fmt.Sprintf("%.*q...", limit, s.text)
	case s.kind == rawjson.Array:
		return string(emptyValue)
	case s.kind == rawjson.Number || s.kind == rawjson.Bool:
		return s.text
	}
	return strconv.Quote(s.text)
}

const emptyValue leaf.Value = "[null]"

var (
	errNotEmpty   = errors.New("is given to a leaf of type empty; write [null]")
	errEmpty      = errors.New("is only for a leaf of type empty")
	errNotBoolean = errors.New("is not true or false")
	errNotInteger = errors.New("is not an integer")
	errNotBase64  = errors.New("is not base64")
	errCharacter  = errors.New("has a character that YANG does not allow in a string")
)

func (t *valueType) parse(s scalar, n *Node) (leaf.Value, error) {
	if t.base == unknownType {
		return s.asGiven()
	}
	if s.kind == rawjson.Array && t.base != emptyType {
		return leaf.Absent, errEmpty
	}
	switch t.base {
	case emptyType:
		// gNMI's PROTO encoding carries an empty leaf as true.
		if s.kind == rawjson.Array || s.kind == rawjson.Bool && s.text == "true" || s.kind == untyped && s.text == "" {
			return emptyValue, nil
		}
		return leaf.Absent, errNotEmpty
	case booleanType:
		if s.text == "true" || s.text == "false" {
			return leaf.Value(strconv.FormatBool(s.text == "true")), nil
		}
		return leaf.Absent, errNotBoolean
	case integerType, decimalType:
		return t.parseNumber(s)
	case enumType:
		if labelIndex(t.labels, s.text) < 0 {
			return leaf.Absent, reason(func() string { return "is not " + t.oneOf(s.text) })
		}
		return quote(s.text), nil
	case bitsType:
		return t.parseBits(s.text)
	case binaryType:
		data, err := base64.StdEncoding.DecodeString(s.text)
		if err != nil {
			return leaf.Absent, errNotBase64
		}
		return quote(base64.StdEncoding.EncodeToString(data)), t.checkLength(len(data))
	case identityType:
		id, err := t.identities.find(s.text, s.prefixes, n.Module)
		if err != nil {
			return leaf.Absent, err
		}
		return id.value, nil
	case instanceType:
		instance, err := n.parseInstance(s.text, s.prefixes)
		return quote(instance.String()), err
	}
	return t.parseString(s.text, s.either)
}

// asGiven returns the value of a scalar whose type is unknown.
func (s scalar) asGiven() (leaf.Value, error) {
	switch {
	case s.kind == rawjson.Array:
		return emptyValue, nil
	case s.kind == rawjson.Number || s.kind == rawjson.Bool:
		return leaf.Value(strings.Clone(s.text)), nil
	case !utf8.ValidString(s.text):
		return leaf.Absent, errCharacter
	}
	return quote(s.text), nil
}

func (t *valueType) parseNumber(s scalar) (leaf.Value, error) {
	if s.prefixes != nil && t.base == integerType {
		// Only a YANG file may write an integer in hexadecimal or octal (RFC 7950 9.2.1).
		if i, err := strconv.ParseInt(s.text, 0, 64); err == nil {
			s.text = strconv.FormatInt(i, 10)
		} else if u, err := strconv.ParseUint(s.text, 0, 64); err == nil {
			s.text = strconv.FormatUint(u, 10)
		}
	}
	value, err := parseNumber(s.text, t.scale)
	switch {
	case errors.Is(err, errOverflow) || err == nil && !t.bounds.contains(value):
		return leaf.Absent, reason(func() string { return "is outside " + t.bounds.format(t.scale) })
	case err != nil && t.base == integerType:
		return leaf.Absent, errNotInteger
	case errors.Is(err, errFraction):
		return leaf.Absent, fmt.Errorf("%w: the limit is %d", err, t.scale)
	case err != nil:
		return leaf.Absent, err
	case t.wide:
		return quote(value.format(t.scale)), nil
	}
	return leaf.Value(value.format(0)), nil
}

func (t *valueType) oneOf(typed string) string {
	const limit = 12
	var names []string
	for _, item := range t.labels {
		names = append(names, item.name)
	}
	hint := suggest(typed, names)
	if len(names) > limit {
		names = append(names[:limit], "...")
	}
	return "one of " + strings.Join(names, ", ") + hint
}

func (t *valueType) parseBits(text string) (leaf.Value, error) {
	set := make([]string, len(t.labels))
	for name := range strings.FieldsSeq(text) {
		switch i := labelIndex(t.labels, name); {
		case i < 0:
			return leaf.Absent, reason(func() string { return "has a bit that is not " + t.oneOf(name) })
		case set[i] != "":
			return leaf.Absent, fmt.Errorf("has the bit %s twice", name)
		default:
			set[i] = name
		}
	}
	return quote(oneLine(strings.Join(set, " "))), nil
}

func (t *valueType) checkLength(length int) error {
	if t.bounds.contains(number{abs: uint64(length)}) {
		return nil
	}
	return fmt.Errorf("has length %d, outside %s", length, t.bounds.format(0))
}

// illegal reports the characters that RFC 7950 9.4 keeps out of strings.
func illegal(r rune) bool {
	return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r >= 0xFDD0 && r <= 0xFDEF || r&0xFFFE == 0xFFFE
}

func (t *valueType) parseString(text string, either bool) (leaf.Value, error) {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, illegal) {
		return leaf.Absent, errCharacter
	}
	if err := t.checkString(text, either); err != nil {
		return leaf.Absent, err
	}
	// A canonical value must be valid too, and a derived type may refuse the usual form.
	if t.normalize != nil {
		if normal := t.normalize(text); normal != text && t.checkString(normal, either) == nil {
			return quote(normal), nil
		}
	}
	return quote(text), nil
}

func (t *valueType) checkString(text string, either bool) error {
	if err := t.checkLength(utf8.RuneCountInString(text)); err != nil {
		return err
	}
	for i := range t.patterns {
		if p := &t.patterns[i]; !p.accepts(text, either) {
			return reason(func() string { return p.refusal(t.name) })
		}
	}
	return nil
}

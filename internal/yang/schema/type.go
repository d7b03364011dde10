package schema

import (
	"cmp"
	"strings"
)

type builtin uint8

const (
	stringType builtin = iota
	integerType
	decimalType
	booleanType
	emptyType
	enumType
	bitsType
	binaryType
	identityType
	instanceType
	leafrefType
	unionType
	unknownType // takes any scalar, and keeps its kind of JSON
)

// valueType is a built-in type with every restriction along its chain of typedefs.
type valueType struct {
	name     string
	base     builtin
	signed   bool
	wide     bool   // a 64-bit number, which JSON carries as a string
	scale    int    // fraction digits
	bounds   bounds // of the value of a number, or the length of a string or binary
	patterns []pattern
	labels   []label // of an enumeration, or of bits by position

	identities *identitySet
	union      []*valueType
	breadth    int // the types in it, counted through all unions
	path       *statement
	optional   bool // require-instance false

	normalize    func(string) string
	secret       bool
	defaultValue *statement
}

type label struct {
	name  string
	value int
}

var builtins = map[string]valueType{
	"int8":   {base: integerType, signed: true, bounds: signed(8)},
	"int16":  {base: integerType, signed: true, bounds: signed(16)},
	"int32":  {base: integerType, signed: true, bounds: signed(32)},
	"int64":  {base: integerType, signed: true, bounds: signed(64), wide: true},
	"uint8":  {base: integerType, bounds: unsigned(8)},
	"uint16": {base: integerType, bounds: unsigned(16)},
	"uint32": {base: integerType, bounds: unsigned(32)},
	"uint64": {base: integerType, bounds: unsigned(64), wide: true},

	"decimal64": {base: decimalType, bounds: signed(64), wide: true},
	"string":    {base: stringType, bounds: unsigned(64)},
	"binary":    {base: binaryType, bounds: unsigned(64)},

	"boolean": {base: booleanType}, "empty": {base: emptyType}, "enumeration": {base: enumType}, "bits": {base: bitsType},
	"identityref": {base: identityType}, "instance-identifier": {base: instanceType}, "leafref": {base: leafrefType},
	"union": {base: unionType},
}

// restrictions gives the types that each substatement of a type applies to.
var restrictions = map[string][]builtin{
	"range": {integerType, decimalType}, "length": {stringType, binaryType}, "pattern": {stringType},
	"fraction-digits": {decimalType}, "enum": {enumType}, "bit": {bitsType}, "base": {identityType},
	"path": {leafrefType}, "require-instance": {leafrefType, instanceType}, "type": {unionType},
}

// required gives the substatement without which a built-in type means nothing.
var required = map[string]string{
	"decimal64": "fraction-digits", "enumeration": "enum", "bits": "bit", "identityref": "base", "leafref": "path", "union": "type",
}

// anything stands in for a type that cannot be resolved.
var anything = &valueType{name: "unknown", base: unknownType, breadth: 1}

// maxMembers bounds a union, since unions of unions grow without other limit.
const maxMembers = 10_000

// typeOf resolves a type statement, which may be missing.
func (l *loader) typeOf(s *statement) *valueType {
	if s == nil {
		return anything
	}
	if t := l.types[s]; t != nil {
		return t
	}
	// Generated models spell out the same few types many thousand times.
	var selfContained bool
	l.spelling, selfContained = spell(append(l.spelling[:0], s.file.shown...), s)
	if !selfContained {
		l.types[s] = l.resolveType(s)
		return l.types[s]
	}
	if t := l.spelled[string(l.spelling)]; t != nil {
		return t
	}
	text, warnings := string(l.spelling), len(l.warnings)
	t := l.resolveType(s)
	if l.types[s] = t; len(l.warnings) == warnings {
		l.spelled[text] = t
	}
	return t
}

// spell appends the text of a type, unless its meaning depends on where in its file it stands.
func spell(text []byte, s *statement) (_ []byte, selfContained bool) {
	if _, isBuiltin := builtins[s.arg]; s.keyword == "type" && !isBuiltin || s.keyword == "path" || s.keyword == "base" || s.keyword == "if-feature" {
		return text, false
	}
	text = append(append(append(append(text, 0), s.keyword...), 0), s.arg...)
	for _, sub := range s.subs {
		if text, selfContained = spell(text, sub); !selfContained {
			return text, false
		}
	}
	return append(text, 1), true
}

func (l *loader) resolveType(s *statement) *valueType {
	t, isBuiltin := builtins[strings.TrimSpace(s.arg)]
	if !isBuiltin {
		t = l.typedef(s)
	}
	t.name, t.breadth = s.arg, max(1, t.breadth)
	if keyword := required[strings.TrimSpace(s.arg)]; keyword != "" && s.subs.first(keyword) == nil {
		l.flawf(s, costType, "type %s needs a %s statement", s.arg, keyword)
		t.base = unknownType
	}
	l.restrict(&t, s, isBuiltin)
	t.secret = t.secret || !isBuiltin && namesSecretType(s.arg, &t)
	return &t
}

func (l *loader) typedef(use *statement) valueType {
	t := *anything
	def := l.lookup(use, "typedef", use.arg)
	if def == nil {
		return t
	}
	l.within(def, func() { t = *l.typeOf(def.subs.first("type")) })
	t.defaultValue = cmp.Or(def.subs.first("default"), t.defaultValue)
	if normalize := normalizer(def.file.module.name, def.arg); normalize != nil {
		t.normalize = normalize
	}
	return t
}

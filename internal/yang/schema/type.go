package schema

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/lockstep-config/lockstep/internal/yang/xsd"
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
	path       *statement
	optional   bool // require-instance false

	normalize    func(string) string
	secret       bool
	defaultValue *statement
}

type pattern struct {
	*regexp.Regexp
	source   string
	inverted bool
	message  string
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

// typeOf resolves a type statement. After reporting an error it returns a stand-in.
func (l *loader) typeOf(s *statement) *valueType {
	if t := l.types[s]; t != nil {
		return t
	}
	t, isBuiltin := builtins[s.arg]
	if !isBuiltin {
		t = l.typedef(s)
	}
	t.name = s.arg
	if keyword := required[s.arg]; keyword != "" && s.subs.first(keyword) == nil {
		l.failf(s, "type %s needs a %s statement", s.arg, keyword)
		t = builtins["string"]
	}
	l.restrict(&t, s)
	l.types[s] = &t
	return &t
}

func (l *loader) typedef(use *statement) valueType {
	t := builtins["string"]
	def := l.lookup(use, "typedef", use.arg)
	if def == nil {
		return t
	}
	l.within(def, func() { t = *l.typeOf(def.subs.first("type")) })
	for _, keyword := range [...]string{"fraction-digits", "base", "path", "type"} {
		if s := use.subs.first(keyword); s != nil {
			l.failf(s, "a type derived from %s cannot have its own %s", use.arg, keyword)
		}
	}
	t.defaultValue = cmp.Or(def.subs.first("default"), t.defaultValue)
	if normalize := normalizer(def.file.module.name, def.arg); normalize != nil {
		t.normalize = normalize
	}
	t.secret = t.secret || slices.Contains([]string{"crypt-password-type", "routing-password", "crypt-hash"}, def.arg)
	return t
}

func (l *loader) restrict(t *valueType, s *statement) {
	if digits := s.subs.first("fraction-digits"); digits != nil {
		if t.scale, _ = strconv.Atoi(digits.arg); t.scale < 1 || t.scale > 18 {
			l.failf(digits, "fraction-digits is a number from 1 to 18")
			t.scale = 1
		}
	}
	for _, sub := range s.subs {
		if applies, ok := restrictions[sub.keyword]; ok && !slices.Contains(applies, t.base) {
			l.failf(sub, "%s does not apply to type %s", sub.keyword, s.arg)
			return
		}
		switch sub.keyword {
		case "range", "length":
			t.bounds = l.narrow(t.bounds, sub, t.scale)
		case "pattern":
			l.addPattern(t, sub)
		case "path":
			t.path = sub
		case "require-instance":
			t.optional = sub.arg == "false"
		case "type":
			t.union = append(slices.Clip(t.union), l.typeOf(sub))
		}
	}
	if labels := append(s.subs.all("enum"), s.subs.all("bit")...); labels != nil {
		t.labels = l.labels(labels, t.labels)
	}
	if bases := l.bases(s); bases != nil {
		t.identities = newIdentitySet(bases)
	}
}

func (l *loader) addPattern(t *valueType, s *statement) {
	compile := xsd.Compile
	if strings.HasPrefix(s.arg, "^") && s.file.top.subs.named("import", openConfigExtensions) != nil {
		compile = xsd.CompileAnchored // Older OpenConfig models write out the anchors that XML Schema implies.
	}
	switch re, err := compile(s.arg); {
	case errors.Is(err, xsd.ErrUnsupported):
		l.warnf(s, "this pattern is not enforced: %v", err)
	case err != nil:
		l.failf(s, "malformed pattern: %w", err)
	default:
		t.patterns = append(slices.Clip(t.patterns), pattern{re, s.arg, s.subs.first("modifier") != nil, errorMessage(s)})
	}
}

// labels numbers enums or bits. Where they restrict a typedef, they keep its numbers.
func (l *loader) labels(list statements, inherited []label) []label {
	var out []label
	next, numbered := 0, map[int]string{}
	for i, s := range list {
		item := label{s.arg, next}
		if given := cmp.Or(s.subs.first("value"), s.subs.first("position")); given != nil {
			item.value = l.labelValue(given)
		}
		if at := labelIndex(inherited, s.arg); at >= 0 {
			item = inherited[at]
		} else if inherited != nil && l.supported(s) {
			l.failf(s, "the restricted type has no %s %q", s.keyword, s.arg)
		}
		if other, taken := numbered[item.value]; taken && inherited == nil {
			l.failf(s, "%s %s has the same number as %s", s.keyword, s.arg, other)
		}
		numbered[item.value] = s.arg
		if i == 0 || item.value >= next {
			next = item.value + 1
		}
		if l.supported(s) {
			out = append(out, item)
		}
	}
	if list[0].keyword == "bit" {
		slices.SortFunc(out, func(a, b label) int { return cmp.Compare(a.value, b.value) })
	}
	return out
}

func (l *loader) labelValue(s *statement) int {
	limits := signed(32)
	if s.keyword == "position" {
		limits = unsigned(32)
	}
	value, err := strconv.Atoi(s.arg)
	if err != nil || !limits.contains(number{value < 0, uint64(max(value, -value))}) {
		l.failf(s, "%s %q is not an integer in %s", s.keyword, s.arg, limits.format(0))
	}
	return value
}

func labelIndex(labels []label, name string) int {
	return slices.IndexFunc(labels, func(item label) bool { return item.name == name })
}

// member is one type that a leaf's value can have, once unions are flattened and leafrefs followed.
type member struct {
	*valueType
	ref *Reference // what the value refers to, if anything
}

func (l *loader) typeNode(n *Node) {
	d := l.drafts[n]
	if d.typed || n.Kind != Leaf && n.Kind != LeafList {
		return
	}
	s := d.props.first("type")
	switch {
	case s == nil:
		l.failf(d.at, "a deviation has left %s %s without a type", d.keyword, n.Name)
	case d.typing:
		l.failf(s, "the leafref of %s leads back to itself", n.Name)
	default:
		d.typing = true
		t := l.typeOf(s)
		n.typeName = t.name
		l.addMembers(n, t)
	}
	d.typed = true
}

func (l *loader) addMembers(n *Node, t *valueType) {
	n.secret = n.secret || t.secret
	switch t.base {
	case unionType:
		for _, alternative := range t.union {
			l.addMembers(n, alternative)
		}
	case leafrefType:
		if ref := l.reference(n, t); ref != nil {
			l.typeNode(ref.Target)
			for _, m := range ref.Target.members {
				n.members = append(n.members, member{m.valueType, ref})
			}
		}
	case instanceType:
		n.members = append(n.members, member{t, &Reference{Required: !t.optional && n.Config}})
	default:
		n.members = append(n.members, member{t, nil})
	}
}

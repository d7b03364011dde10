package xsd

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// class is a set of characters. Go's syntax cannot subtract classes, so they are computed here.
type class []span

type span struct{ lo, hi rune }

// merged returns the class as sorted, disjoint spans.
func (c class) merged() class {
	slices.SortFunc(c, func(a, b span) int { return cmp.Compare(a.lo, b.lo) })
	var out class
	for _, s := range c {
		if last := len(out) - 1; last >= 0 && s.lo <= out[last].hi+1 {
			out[last].hi = max(out[last].hi, s.hi)
		} else {
			out = append(out, s)
		}
	}
	return out
}

func (c class) complement() class {
	var out class
	var next rune
	for _, s := range c.merged() {
		if s.lo > next {
			out = append(out, span{next, s.lo - 1})
		}
		next = s.hi + 1
	}
	if next <= unicode.MaxRune {
		out = append(out, span{next, unicode.MaxRune})
	}
	return out
}

func (c class) single() bool { return len(c) == 1 && c[0].lo == c[0].hi }

func (c class) write(b *strings.Builder) {
	if len(c) == 0 {
		b.WriteString(`[^\x00-\x{10ffff}]`)
		return
	}
	b.WriteByte('[')
	for _, s := range c.merged() {
		fmt.Fprintf(b, `\x{%x}-\x{%x}`, s.lo, s.hi)
	}
	b.WriteByte(']')
}

// group reads a character class after its "[".
func (t *translator) group(depth int) (class, error) {
	if depth > maxDepth {
		return nil, errTooDeep
	}
	negated := t.accept("^")
	var set class
	for first := true; first || !t.at("]") && !t.at("-["); first = false {
		part, err := t.charRange()
		if err != nil {
			return nil, err
		}
		set = append(set, part...).merged()
	}
	if negated {
		set = set.complement()
	}
	if t.accept("-[") {
		minus, err := t.group(depth + 1)
		if err != nil {
			return nil, err
		}
		set = append(set.complement(), minus...).complement()
	}
	if !t.accept("]") {
		return nil, errUnclosed
	}
	return set, nil
}

var errUnclosed = errors.New(`a character class is empty or lacks its "]"`)

func (t *translator) charRange() (class, error) {
	lo, err := t.char()
	if err != nil || !lo.single() || t.at("-]") || t.at("-[") || !t.accept("-") {
		return lo, err
	}
	hi, err := t.char()
	if err != nil {
		return nil, err
	}
	if !hi.single() || hi[0].lo < lo[0].lo {
		return nil, fmt.Errorf("the range from %q does not end in a later character", lo[0].lo)
	}
	return class{{lo[0].lo, hi[0].lo}}, nil
}

func (t *translator) char() (class, error) {
	if len(t.rest) == 0 || t.at("]") {
		return nil, errUnclosed
	}
	if r := t.next(); r != '\\' {
		return class{{r, r}}, nil
	}
	return t.escape()
}

// escape reads what follows a backslash.
func (t *translator) escape() (set class, err error) {
	if len(t.rest) == 0 {
		return nil, errors.New("it ends in a backslash")
	}
	r := t.next()
	if i := strings.IndexRune("nrt", r); i >= 0 {
		r = rune("\n\r\t"[i])
		return class{{r, r}}, nil
	}
	switch r {
	case 's', 'S':
		set = class{{'\t', '\n'}, {'\r', '\r'}, {' ', ' '}}
	case 'd', 'D':
		set = fromTables(unicode.Nd)
	case 'w', 'W':
		set = fromTables(unicode.L, unicode.M, unicode.N, unicode.S)
	case 'i', 'I':
		set = nameStart()
	case 'c', 'C':
		set = append(nameStart(), class{{'-', '.'}, {'0', '9'}, {0xB7, 0xB7}, {0x300, 0x36F}, {0x203F, 0x2040}}...)
	case 'p', 'P':
		set, err = t.property()
	default:
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return nil, fmt.Errorf(`\%c is not an escape of XML Schema`, r)
		}
		return class{{r, r}}, nil
	}
	if unicode.IsUpper(r) {
		set = set.complement()
	}
	return set, err
}

func nameStart() class {
	return class{
		{':', ':'}, {'A', 'Z'}, {'_', '_'}, {'a', 'z'}, {0xC0, 0xD6}, {0xD8, 0xF6}, {0xF8, 0x2FF}, {0x370, 0x37D},
		{0x37F, 0x1FFF}, {0x200C, 0x200D}, {0x2070, 0x218F}, {0x2C00, 0x2FEF}, {0x3001, 0xD7FF}, {0xF900, 0xFDCF},
		{0xFDF0, 0xFFFD}, {0x10000, 0xEFFFF},
	}
}

var blocks = map[string]span{
	"IsBasicLatin": {0, 0x7F}, "IsLatin-1Supplement": {0x80, 0xFF}, "IsLatinExtended-A": {0x100, 0x17F},
	"IsLatinExtended-B": {0x180, 0x24F}, "IsGreek": {0x370, 0x3FF}, "IsCyrillic": {0x400, 0x4FF},
	"IsHebrew": {0x590, 0x5FF}, "IsArabic": {0x600, 0x6FF}, "IsHiragana": {0x3040, 0x309F},
	"IsKatakana": {0x30A0, 0x30FF}, "IsCJKUnifiedIdeographs": {0x4E00, 0x9FFF},
}

func (t *translator) property() (class, error) {
	if !t.accept("{") {
		return nil, errors.New(`\p is written \p{Name}`)
	}
	name, err := t.until('}')
	if err != nil {
		return nil, err
	}
	if table, ok := unicode.Categories[name]; ok {
		return fromTables(table), nil
	}
	if block, ok := blocks[name]; ok {
		return class{block}, nil
	}
	if strings.HasPrefix(name, "Is") {
		return nil, fmt.Errorf("%w: the Unicode block %s is not known", ErrUnsupported, name)
	}
	return nil, fmt.Errorf("%q is not a Unicode category", name)
}

func fromTables(tables ...*unicode.RangeTable) class {
	var set class
	add := func(lo, hi, stride rune) {
		if stride == 1 {
			set = append(set, span{lo, hi})
			return
		}
		for r := lo; r <= hi; r += stride {
			set = append(set, span{r, r})
		}
	}
	for _, table := range tables {
		for _, r := range table.R16 {
			add(rune(r.Lo), rune(r.Hi), rune(r.Stride))
		}
		for _, r := range table.R32 {
			add(rune(r.Lo), rune(r.Hi), rune(r.Stride))
		}
	}
	return set
}

package schema

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// restrictionsOf returns the substatements of a type that apply to it.
func (l *loader) restrictionsOf(s *statement, base builtin, isBuiltin bool) statements {
	return s.subs.without(func(sub *statement) bool {
		switch applies, restricts := restrictions[sub.keyword]; {
		case !restricts || base == unknownType:
		case !slices.Contains(applies, base):
			l.flawf(sub, costStatement, "%s does not apply to type %s", sub.keyword, s.arg)
		case !isBuiltin && slices.Contains([]string{"fraction-digits", "base", "path", "type"}, sub.keyword):
			l.flawf(sub, costStatement, "a type derived from %s cannot have its own %s", s.arg, sub.keyword)
		default:
			return false
		}
		return true
	})
}

func (l *loader) restrict(t *valueType, s *statement, isBuiltin bool) {
	subs := l.restrictionsOf(s, t.base, isBuiltin)
	if digits := subs.first("fraction-digits"); digits != nil {
		if t.scale, _ = strconv.Atoi(strings.TrimSpace(digits.arg)); t.scale < 1 || t.scale > 18 {
			l.flawf(digits, costType, "fraction-digits is a number from 1 to 18")
			t.base = unknownType
			return
		}
	}
	for _, sub := range subs {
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
			alternative := l.typeOf(sub)
			t.union, t.breadth = append(t.union, alternative), t.breadth+alternative.breadth
		}
	}
	if t.breadth > maxMembers {
		l.flawf(s, costType, "this union has more than %d members", maxMembers)
		t.base, t.union, t.breadth = unknownType, nil, 1
	}
	if labels := append(subs.all("enum"), subs.all("bit")...); labels != nil {
		t.labels = l.labels(labels, t.labels)
	}
	if subs.first("base") == nil {
		return
	}
	if bases := l.bases(s); bases != nil {
		t.identities = newIdentitySet(bases)
	} else {
		t.base = unknownType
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
		} else if inherited != nil && l.supported(s, asChosen) {
			l.flawf(s, costNothing, "the restricted type has no %s %q", s.keyword, s.arg)
		}
		if other, taken := numbered[item.value]; taken && inherited == nil {
			l.flawf(s, costNothing, "%s %s has the same number as %s", s.keyword, s.arg, other)
		}
		numbered[item.value] = s.arg
		if i == 0 || item.value >= next {
			next = item.value + 1
		}
		if l.supported(s, possibly) {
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
		l.flawf(s, costNothing, "%s %q is not an integer in %s", s.keyword, s.arg, limits.format(0))
	}
	return value
}

func labelIndex(labels []label, name string) int {
	return slices.IndexFunc(labels, func(item label) bool { return item.name == name })
}

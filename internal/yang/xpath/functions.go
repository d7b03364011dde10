package xpath

import (
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/lockstep-config/lockstep/internal/yang/xsd"
)

// first returns the first node of the call's first argument.
func (ev *evaluator[N]) first(c *Call, at focus[N]) (n N, ok bool) {
	if set := ev.nodes(c.Args[0], at); len(set) > 0 {
		return set[0], true
	}
	return n, false
}

func (ev *evaluator[N]) nodesCall(c *Call, at focus[N]) []N {
	switch c.Name {
	case "current":
		return []N{ev.current}
	case "deref":
		if n, ok := ev.first(c, at); ok {
			return ev.sorted(ev.doc.Deref(n))
		}
	}
	return nil // YANG data has nothing for id() to find.
}

func (ev *evaluator[N]) booleanCall(c *Call, at focus[N]) bool {
	arg := func(i int) string { return ev.text(c.Args[i], at) }
	switch c.Name {
	case "boolean":
		return ev.boolean(c.Args[0], at)
	case "not":
		return !ev.boolean(c.Args[0], at)
	case TruthFunction:
		return ev.truth(c.Args[0], at)
	case unequalFunction:
		return ev.unequal(c.Args[0].(*Binary), at)
	case "starts-with":
		return strings.HasPrefix(arg(0), arg(1))
	case "contains":
		return strings.Contains(arg(0), arg(1))
	case "bit-is-set":
		return slices.Contains(strings.Fields(arg(0)), arg(1))
	case "re-match":
		if c.pattern != nil {
			return c.pattern.MatchString(arg(0))
		}
		pattern, err := xsd.Compile(arg(1))
		return err == nil && pattern.MatchString(arg(0))
	case "derived-from", "derived-from-or-self":
		identity := arg(1)
		return slices.ContainsFunc(ev.nodes(c.Args[0], at),
			func(n N) bool { return ev.doc.DerivedFrom(n, identity, c.Name != "derived-from") })
	}
	return c.Name == "true" // Neither false() nor, in YANG data, lang() ever holds.
}

func (ev *evaluator[N]) numberCall(c *Call, at focus[N]) float64 {
	switch c.Name {
	case "last":
		return float64(at.size)
	case "position":
		return float64(at.position)
	case "count":
		return float64(len(ev.nodes(c.Args[0], at)))
	case "string-length":
		return float64(utf8.RuneCountInString(ev.text(c.Args[0], at)))
	case "sum":
		var sum float64
		for _, s := range ev.texts(c.Args[0], at) {
			sum += parseNumber(s)
		}
		return sum
	case "enum-value":
		if n, ok := ev.first(c, at); ok {
			if value, ok := ev.doc.EnumValue(n); ok {
				return float64(value)
			}
		}
		return math.NaN()
	case "floor":
		return math.Floor(ev.number(c.Args[0], at))
	case "ceiling":
		return math.Ceil(ev.number(c.Args[0], at))
	case "round":
		return round(ev.number(c.Args[0], at))
	}
	return ev.number(c.Args[0], at)
}

// round takes halves upwards, unlike math.Round.
func round(n float64) float64 { return math.Floor(n + 0.5) }

func (ev *evaluator[N]) textCall(c *Call, at focus[N]) string {
	arg := func(i int) string { return ev.text(c.Args[i], at) }
	switch c.Name {
	case "local-name", "name", "namespace-uri":
		return ev.nameCall(c, at)
	case "concat":
		var b strings.Builder
		for i := range c.Args {
			b.WriteString(arg(i))
		}
		return b.String()
	case "substring-before":
		if before, _, found := strings.Cut(arg(0), arg(1)); found {
			return before
		}
		return ""
	case "substring-after":
		_, after, _ := strings.Cut(arg(0), arg(1))
		return after
	case "substring":
		start, end := round(ev.number(c.Args[1], at)), math.Inf(1)
		if len(c.Args) == 3 {
			end = start + round(ev.number(c.Args[2], at))
		}
		return substring(arg(0), start, end)
	case "normalize-space":
		return strings.Join(strings.FieldsFunc(arg(0), func(r rune) bool { return strings.ContainsRune(whitespace, r) }), " ")
	case "translate":
		return translate(arg(0), []rune(arg(1)), []rune(arg(2)))
	}
	return arg(0)
}

func (ev *evaluator[N]) nameCall(c *Call, at focus[N]) string {
	n, ok := ev.first(c, at)
	if !ok {
		return ""
	}
	switch name := ev.doc.Name(n); {
	case c.Name == "namespace-uri":
		return ev.doc.Namespace(n)
	case c.Name == "name" && name.Local != "":
		return name.Module + ":" + name.Local
	default:
		return name.Local
	}
}

func substring(s string, start, end float64) string {
	var position float64
	return strings.Map(func(r rune) rune {
		if position++; position >= start && position < end {
			return r
		}
		return -1
	}, s)
}

func translate(s string, from, to []rune) string {
	return strings.Map(func(r rune) rune {
		switch i := slices.Index(from, r); {
		case i < 0:
			return r
		case i < len(to):
			return to[i]
		}
		return -1
	}, s)
}

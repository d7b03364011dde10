package xpath

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

// Document is the data that an expression reads, through nodes of type N.
type Document[N any] interface {
	// Parent returns false for the root.
	Parent(n N) (N, bool)
	// Children returns all children in document order.
	Children(n N) []N
	// Named returns the children of one name in document order.
	Named(n N, name Name) []N
	// Keyed is Named for a list, narrowed to the entries whose key is Equal to value. It may return more
	// than those, and returns false if it cannot narrow the list at all.
	Keyed(n N, list, key Name, value string) ([]N, bool)
	// Name is empty for the root.
	Name(n N) Name
	Namespace(n N) string
	// Value returns the text of a leaf, and false for other nodes.
	Value(n N) (string, bool)
	// Equal reports whether text is another spelling of a leaf's value.
	Equal(n N, text string) bool
	// Compare orders nodes by document order, and returns 0 for the same node.
	Compare(a, b N) int
	Deref(n N) []N
	DerivedFrom(n N, identity string, orSelf bool) bool
	EnumValue(n N) (int, bool)
}

// Holds evaluates e at a node, as a boolean. Names without a prefix belong to the module home.
func Holds[N any](e Expr, doc Document[N], current N, home string) bool {
	ev := evaluator[N]{doc, current, home}
	return ev.boolean(e, focus[N]{current, 1, 1})
}

// evaluator has a method for each type of XPath, which evaluates any expression and converts the result.
type evaluator[N any] struct {
	doc     Document[N]
	current N
	home    string
}

type focus[N any] struct {
	node           N
	position, size int
}

func (ev *evaluator[N]) boolean(e Expr, at focus[N]) bool {
	switch e.kind() {
	case nodeSet:
		return len(ev.nodes(e, at)) > 0
	case number:
		n := ev.number(e, at)
		return n != 0 && !math.IsNaN(n)
	case text:
		return ev.text(e, at) != ""
	}
	b, ok := e.(*Binary)
	switch {
	case !ok:
		return ev.booleanCall(e.(*Call), at)
	case b.Op == "or":
		return ev.boolean(b.Left, at) || ev.boolean(b.Right, at)
	case b.Op == "and":
		return ev.boolean(b.Left, at) && ev.boolean(b.Right, at)
	}
	return ev.compare(b, at)
}

func (ev *evaluator[N]) number(e Expr, at focus[N]) float64 {
	switch e.kind() {
	case nodeSet, text:
		return parseNumber(ev.text(e, at))
	case boolean:
		return oneIf(ev.boolean(e, at))
	}
	switch e := e.(type) {
	case *Call:
		return ev.numberCall(e, at)
	case *Binary:
		return arithmetic(e.Op, ev.number(e.Left, at), ev.number(e.Right, at))
	}
	return float64(e.(Number))
}

func (ev *evaluator[N]) text(e Expr, at focus[N]) string {
	switch e.kind() {
	case nodeSet:
		if nodes := ev.nodes(e, at); len(nodes) > 0 {
			return ev.stringValue(nodes[0])
		}
		return ""
	case boolean:
		return strconv.FormatBool(ev.boolean(e, at))
	case number:
		return formatNumber(ev.number(e, at))
	}
	if c, ok := e.(*Call); ok {
		return ev.textCall(c, at)
	}
	return string(e.(Literal))
}

func (ev *evaluator[N]) stringValue(n N) string {
	if value, ok := ev.doc.Value(n); ok {
		return value
	}
	var b strings.Builder
	for _, child := range ev.doc.Children(n) {
		b.WriteString(ev.stringValue(child))
	}
	return b.String()
}

// texts returns the string value of each node of a node-set, or the one text of anything else.
func (ev *evaluator[N]) texts(e Expr, at focus[N]) []string {
	if e.kind() != nodeSet {
		return []string{ev.text(e, at)}
	}
	var out []string
	for _, n := range ev.nodes(e, at) {
		out = append(out, ev.stringValue(n))
	}
	return out
}

// numbers is texts for numbers. Against a boolean, a node-set counts as a boolean.
func (ev *evaluator[N]) numbers(e, other Expr, at focus[N]) []float64 {
	switch {
	case e.kind() != nodeSet:
		return []float64{ev.number(e, at)}
	case other.kind() == boolean:
		return []float64{oneIf(ev.boolean(e, at))}
	}
	var out []float64
	for _, s := range ev.texts(e, at) {
		out = append(out, parseNumber(s))
	}
	return out
}

// compare follows section 3.4 of XPath 1.0.
func (ev *evaluator[N]) compare(b *Binary, at focus[N]) bool {
	left, right, want := b.Left, b.Right, b.Op == "="
	either := func(k kind) bool { return left.kind() == k || right.kind() == k }
	switch equality := want || b.Op == "!="; {
	case equality && either(boolean):
		return (ev.boolean(left, at) == ev.boolean(right, at)) == want
	case !equality || either(number):
		return anyPair(ev.numbers(left, right, at), ev.numbers(right, left, at),
			func(x, y float64) bool { return relation(b.Op, x, y) })
	case either(nodeSet) && either(text):
		if left.kind() == text {
			left, right = right, left
		}
		s := ev.text(right, at)
		return slices.ContainsFunc(ev.nodes(left, at),
			func(n N) bool { return (ev.stringValue(n) == s || ev.doc.Equal(n, s)) == want })
	}
	return anyPair(ev.texts(left, at), ev.texts(right, at), func(x, y string) bool { return (x == y) == want })
}

func anyPair[T any](xs, ys []T, holds func(x, y T) bool) bool {
	return slices.ContainsFunc(xs, func(x T) bool {
		return slices.ContainsFunc(ys, func(y T) bool { return holds(x, y) })
	})
}

func relation(op string, x, y float64) bool {
	switch op {
	case "=":
		return x == y
	case "!=":
		return x != y
	case "<":
		return x < y
	case "<=":
		return x <= y
	case ">":
		return x > y
	}
	return x >= y
}

func arithmetic(op string, x, y float64) float64 {
	switch op {
	case "+":
		return x + y
	case "-":
		return x - y
	case "*":
		return x * y
	case "div":
		return x / y
	}
	return math.Mod(x, y)
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

func parseNumber(s string) float64 {
	s = strings.Trim(s, whitespace)
	if digits := strings.TrimPrefix(s, "-"); digits == "" || numberLength(digits) != len(digits) {
		return math.NaN()
	}
	n, _ := strconv.ParseFloat(s, 64) // Out of range, it is the infinity that XPath wants.
	return n
}

func formatNumber(n float64) string {
	switch {
	case n == 0:
		return "0"
	case math.IsInf(n, 1):
		return "Infinity"
	case math.IsInf(n, -1):
		return "-Infinity"
	}
	return strconv.FormatFloat(n, 'f', -1, 64)
}

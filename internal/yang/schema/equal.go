package schema

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// Equal reports whether two values of the node mean the same, though a device may spell them differently: VLANs
// as a range or one by one, and inside a union an identity with or without its module, an address in either case,
// or a number with or without quotes. leaf.Absent equals only itself.
func (n *Node) Equal(a, b leaf.Value) bool {
	if a == b || a == leaf.Absent || b == leaf.Absent || n.members == nil {
		return a == b
	}
	return slices.Equal(n.meaning(a), n.meaning(b))
}

// term is a part of what a value means: a text, or else a run of numbers.
type term struct {
	text     string
	run      bool
	from, to int
}

func (n *Node) meaning(v leaf.Value) []term {
	var terms []term
	ranges := n.takesRanges()
	for _, item := range n.Items(v) {
		if runs, ok := parseRuns(Text(item)); ok && ranges {
			terms = append(terms, runs...)
		} else {
			terms = append(terms, term{text: n.spelling(Text(item))})
		}
	}
	if !n.OrderedByUser {
		slices.SortFunc(terms, func(a, b term) int { return cmp.Or(cmp.Compare(a.text, b.text), a.from-b.from) })
	}
	var joined []term
	for _, t := range terms {
		if i := len(joined) - 1; i >= 0 && t.run && joined[i].run && joined[i].from <= t.from && t.from <= joined[i].to+1 {
			joined[i].to = max(joined[i].to, t.to)
		} else {
			joined = append(joined, t)
		}
	}
	return joined
}

// takesRanges reports whether the node holds a set of numbers that can be written with ranges. YANG has no type
// for that, so the names have to tell.
func (n *Node) takesRanges() bool {
	return slices.ContainsFunc(n.members, func(m member) bool {
		names := strings.ToLower(n.Name + " " + n.typeName + " " + m.name)
		return m.base == stringType && (strings.Contains(names, "vlan") || n.Kind == LeafList && strings.Contains(names, "range"))
	})
}

// parseRuns reads numbers and ranges with commas between them, such as "1..3" or "10-12,20".
func parseRuns(text string) (runs []term, ok bool) {
	for part := range strings.SplitSeq(text, ",") {
		lo, hi, isRange := strings.Cut(strings.Replace(strings.TrimSpace(part), "..", "-", 1), "-")
		if !isRange {
			hi = lo
		}
		from, _ := strconv.Atoi(lo) // What is no number does not print as itself.
		to, _ := strconv.Atoi(hi)
		if strconv.Itoa(from) != lo || strconv.Itoa(to) != hi || from > to {
			return nil, false
		}
		runs = append(runs, term{run: true, from: from, to: to})
	}
	return runs, true
}

// spelling returns one text for all the ways to write a scalar. In a union, a string may have taken the value from
// the member that knows its canonical form.
func (n *Node) spelling(text string) string {
	for _, m := range n.members {
		if m.base != identityType && m.normalize == nil {
			continue
		}
		if v, err := m.parse(scalar{text: text, kind: untyped, either: true}, n); err == nil {
			return Text(v)
		}
	}
	return text
}

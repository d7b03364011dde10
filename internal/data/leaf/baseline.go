package leaf

import (
	"cmp"
	"slices"
)

// Baseline is configuration that a device turned out to have had all along. It lies beneath all earlier history.
type Baseline struct {
	// Diff leads from what was stored to what the device held.
	Diff Diff
	// Kept holds the stored leaves that it cannot do without: the keys and mandatory leaves of the entries around it.
	Kept []Leaf
	// Orders holds the ordered lists that have such an entry, or that Diff changes. Here Old and New may be equal.
	Orders Diff
}

// Beneath returns a function that gives an earlier diff as it would have been, had the baseline been there already.
// Such a diff changes nothing of the baseline, and neither does its inverse. Diffs that followed each other still do.
func (b Baseline) Beneath() func(Diff) Diff {
	gone, fixed, kept, orders := b.Diff.Removed(), map[Path]Value{}, map[Path]Value{}, map[Path]Edit{}
	for _, e := range b.Diff {
		fixed[e.Path] = e.New
	}
	for _, l := range b.Kept {
		kept[l.Path] = l.Value
	}
	for _, e := range b.Orders {
		orders[e.Path] = e
	}
	lift := func(p Path, v Value) Value {
		order, ordered := orders[p]
		held, found := fixed[p]
		switch {
		case gone.Contains(p):
			return Absent
		case ordered && v == order.Old:
			return order.New
		case ordered:
			stays := slices.DeleteFunc(OrderOf(v), func(predicate string) bool { return gone.Contains(p + Path(predicate)) })
			return stays.With(OrderOf(order.New), func(predicate string) bool {
				return cmp.Or(fixed[p.KeyOf(predicate)], kept[p.KeyOf(predicate)]) != Absent
			}).Value()
		case found:
			return held
		}
		return cmp.Or(v, kept[p])
	}
	return func(d Diff) (out Diff) {
		for _, e := range d {
			if e.Old, e.New = lift(e.Path, e.Old), lift(e.Path, e.New); e.Old != e.New {
				out = append(out, e)
			}
		}
		return out
	}
}

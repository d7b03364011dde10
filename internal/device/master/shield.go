package master

import (
	"cmp"
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
)

// write is a diff in the device's own terms, which include what Lockstep ignores.
type write struct {
	diff   leaf.Diff
	config device.Config
	// along holds the deletion of the ignored leaves that go with an entry which the diff deletes.
	along leaf.Diff
}

// managed returns what the device is to hold, of its scope, once it has diff.
func (s *session) managed(diff leaf.Diff) device.Config {
	return func(ctx context.Context, under leaf.Path) ([]leaf.Leaf, error) {
		leaves, err := after(s.store, s.target.Name, diff)(ctx, under)
		return s.target.Scope.Leaves(leaves), err
	}
}

// shield keeps a diff from harming what is ignored. An ordered list that is sent whole takes its ignored entries
// and leaves along, in their places, and what goes with a deleted entry is noted for the undo.
// pending leads from the applied configuration to what the device is to hold.
func (s *session) shield(ctx context.Context, conn device.Conn, diff, pending leaf.Diff) (write, error) {
	managed, w := s.target.Scope, write{diff: diff, config: s.managed(pending)}
	if len(managed.Ignored()) == 0 {
		return w, nil
	}
	removed := diff.Removed()
	exposed := slices.Concat(removed.Paths(), diff.Where(func(e leaf.Edit) bool {
		return managed.IsOrder(leaf.Leaf{Path: e.Path, Value: cmp.Or(e.New, e.Old)})
	}).Paths())
	var places []device.Place
	for _, p := range exposed {
		if at, err := device.Locate(s.target.Model, p); err == nil && managed.MayIgnore(p) {
			places = append(places, at)
		}
	}
	r, err := device.ReadAround(ctx, conn, places)
	if err != nil {
		return w, err
	}
	// The diff may itself have ignored leaves: it gives back what went with an entry, or is from before they were ignored.
	ignored := diff.Where(func(e leaf.Edit) bool { return managed.Ignores(e.Path) }).Apply(slices.DeleteFunc(slices.Clone(r.Leaves),
		func(l leaf.Leaf) bool { return !managed.Ignores(l.Path) }))
	ignored = slices.DeleteFunc(ignored, func(l leaf.Leaf) bool { return removed.Contains(l.Path) })
	orders := map[leaf.Path]leaf.Value{}
	w.diff = slices.Clone(diff)
	for _, l := range r.Leaves {
		switch {
		case removed.Contains(l.Path) && (managed.Ignores(l.Path) || managed.IsOrder(l) && managed.MayIgnore(l.Path)):
			w.along = append(w.along, leaf.Edit{Path: l.Path, Old: l.Value})
		case managed.IsOrder(l):
			orders[l.Path] = l.Value
		}
	}
	whole := func(p leaf.Path, order leaf.Value) leaf.Value {
		return leaf.OrderOf(order).With(leaf.OrderOf(orders[p]), func(predicate string) bool {
			return leaf.ValueAt(ignored, p.KeyOf(predicate)) != leaf.Absent
		}).Value()
	}
	for n, e := range w.diff {
		if orders[e.Path] != leaf.Absent {
			w.diff[n].Old, w.diff[n].New = whole(e.Path, e.Old), whole(e.Path, e.New)
		}
	}
	w.diff = w.diff.Where(func(e leaf.Edit) bool { return e.Old != e.New })
	w.config = func(ctx context.Context, under leaf.Path) ([]leaf.Leaf, error) {
		leaves, err := s.managed(pending)(ctx, under)
		edits := slices.Concat(leaf.Compare(nil, ignored), diff.Where(func(e leaf.Edit) bool {
			return orders[e.Path] == leaf.Absent && managed.IsOrder(leaf.Leaf{Path: e.Path, Value: e.New})
		}))
		for p := range orders {
			order := leaf.ValueAt(leaves, p)
			if e, edited := diff.At(p); edited {
				order = e.New
			}
			edits = append(edits, leaf.Edit{Path: p, New: whole(p, order)})
		}
		edits.Sort()
		return slices.CompactFunc(edits, func(a, b leaf.Edit) bool { return a.Path == b.Path }).Under(under).Apply(leaves), err
	}
	return w, nil
}

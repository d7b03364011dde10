package master

import (
	"context"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// rescope records the target's scope, and takes in as baseline what the device holds of all that is new in it.
// It serves first contact, a changed model, a changed list of ignored paths, and a gap that can be read at last.
func (s *session) rescope(ctx context.Context, conn device.Conn) error {
	for done := false; !done; {
		var waiting []waitingChange
		var unsure leaf.PathSet
		var base rules.Revision
		if err := s.store.Step(ctx, func(st *store.State) error {
			base, waiting, unsure = st.Target(s.target.Name).Revision, waitingChanges(st, s.target.Name), leaf.NewPathSet(rules.Unsure(st, s.target.Name))
			return nil
		}); err != nil {
			return err
		}
		seen, err := look(ctx, s.store, conn, s.target, nil)
		if err != nil {
			return err
		}
		a := seen.arrival(unsure)
		if a.Rebased, err = s.rebase(ctx, seen, a.Baseline, waiting); err != nil {
			return err
		}
		if err := s.store.Step(ctx, func(st *store.State) (err error) {
			a.Base = base
			if done, err = rules.Rescope(st, s.master, a); done {
				st.KeepOutline(a.Scope.Outline, s.target.Scope.Outline)
			}
			return err
		}); err != nil {
			return err
		}
		if done && len(a.Diff)+a.Skipped+len(a.Gaps) > 0 {
			s.log.Info("imported the device's configuration", "leaves", len(a.Diff), "skipped", a.Skipped, "unread", len(a.Gaps))
		}
	}
	return nil
}

// arrival works out the new baseline. What Lockstep may have sent itself, and has yet to settle, is no part of it.
func (s *sight) arrival(unsure leaf.PathSet) rules.Arrival {
	t, managed := &s.record, s.target.Scope
	a := rules.Arrival{Scope: managed.ID(), Gaps: s.gaps(), Skipped: len(s.reading.Skipped)}
	for n := range a.Gaps {
		a.Gaps[n].New = t.Scope != a.Scope || t.Unread(true).Overlaps(a.Gaps[n].Path)
	}
	unread := (&rules.Target{Gaps: a.Gaps}).Unread(false)
	sent := func(p leaf.Path) bool { _, found := slices.BinarySearch(unsure.Paths(), p); return found }
	stored, held := s.sides(func(p leaf.Path) bool { return !s.known(p) && !unread.Contains(p) && !sent(p) })
	if t.Baseline == 0 {
		a.Diff = leaf.Compare(stored, held)
		return a
	}
	a.Baseline = s.settle(device.Drift(s.target.Model, stored, held))
	// A record of store format 3 gets its scope without a word, unless that has changed.
	a.Noted = len(a.Diff) > 0 || t.Scope != a.Scope && (t.Covered != s.target.Model.Digest() || a.Scope.Ignored != "")
	return a
}

// settle makes a baseline of what a device holds of the new part of its scope, by fitting it to the stored rest.
func (s *sight) settle(found leaf.Diff) (b leaf.Baseline) {
	model, gone := s.target.Model, found.Removed()
	value := func(p leaf.Path) leaf.Value {
		if e, ok := found.At(p); ok {
			return e.New
		}
		return leaf.ValueAt(s.stored, p)
	}
	edits, kept := map[leaf.Path]leaf.Edit{}, map[leaf.Path]leaf.Value{}
	needed, lists := map[leaf.Path]bool{}, map[leaf.Path]bool{}
	for _, e := range found {
		at, err := device.Locate(model, e.Path)
		if err != nil {
			continue
		}
		around := at.Enclosing()
		// What lies in an entry that only the device has is drift, like that entry.
		if e.New != leaf.Absent && slices.ContainsFunc(around, func(whole device.Place) bool { return value(whole.Marker()) == leaf.Absent }) {
			continue
		}
		edits[e.Path] = e
		for _, whole := range around {
			if whole.IsEntry() && whole.Node.OrderedByUser {
				lists[whole.Parent().Path] = true
			}
			if e.New == leaf.Absent || needed[whole.Path] {
				continue
			}
			needed[whole.Path] = true
			for _, p := range whole.Essentials() {
				if v := leaf.ValueAt(s.stored, p); v != leaf.Absent {
					kept[p] = v
				}
			}
		}
	}
	for _, l := range s.stored {
		if gone.Contains(l.Path) {
			edits[l.Path] = leaf.Edit{Path: l.Path, Old: l.Value}
		}
	}
	for list := range lists {
		exists := func(predicate string) bool {
			return value(list.KeyOf(predicate)) != leaf.Absent && !gone.Contains(list)
		}
		order := leaf.Edit{Path: list, Old: leaf.ValueAt(s.stored, list)}
		order.New = slices.DeleteFunc(leaf.OrderOf(value(list)), func(predicate string) bool { return !exists(predicate) }).
			With(leaf.OrderOf(leaf.ValueAt(s.reading.Leaves, list)), exists).Value()
		edits[list] = order
	}
	for _, e := range edits {
		if lists[e.Path] || s.target.Scope.IsOrder(leaf.Leaf{Path: e.Path, Value: e.New}) {
			b.Orders = append(b.Orders, e)
		}
		if e.Old != e.New {
			b.Diff = append(b.Diff, e)
		}
	}
	b.Diff.Sort()
	b.Orders.Sort()
	for _, p := range slices.Sorted(maps.Keys(kept)) {
		b.Kept = append(b.Kept, leaf.Leaf{Path: p, Value: kept[p]})
	}
	return b
}

// mendGaps reads the subtrees that the device could not give again, and takes in those that it gives now.
func (s *session) mendGaps(ctx context.Context, conn device.Conn, gaps []rules.Gap) error {
	var places []device.Place
	for _, g := range gaps {
		if at, err := device.Locate(s.target.Model, g.Path); err == nil {
			places = append(places, at)
		}
	}
	r, err := device.ReadAround(ctx, conn, places)
	if device.IsRefusal(err) || err == nil && !slices.ContainsFunc(gaps, func(g rules.Gap) bool {
		return !slices.ContainsFunc(r.Unread, func(u device.Unread) bool { return u.Path.Contains(g.Path) })
	}) {
		return nil
	} else if err != nil {
		return err
	}
	return s.rescope(ctx, conn)
}

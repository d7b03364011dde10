package master

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// sight is what a device holds, beside what it should hold. It is the one comparison of a whole device:
// drift, a sync, a doubt and a new scope all start from it.
type sight struct {
	target *inventory.Target
	// record is the target's, from before the device was read.
	record rules.Target
	// stored is the applied configuration, with whatever has left the scope.
	stored  []leaf.Leaf
	reading device.Reading
	unread  leaf.PathSet
	// known reports whether a leaf of the scope has been read from the device before. One that has not is about to become baseline.
	known func(leaf.Path) bool
}

// look reads a device, and what it should hold once it has diff.
func look(ctx context.Context, st *store.Store, conn device.Conn, target *inventory.Target, diff leaf.Diff) (*sight, error) {
	s := &sight{target: target}
	err := st.Step(ctx, func(st *store.State) error {
		s.record = *st.Target(target.Name)
		return nil
	})
	if err == nil {
		s.stored, err = after(st, target.Name, diff)(ctx, leaf.Root)
	}
	if err == nil {
		s.known, err = s.recorded(ctx, st)
	}
	if err == nil {
		s.reading, err = conn.Read(ctx)
	}
	if err != nil {
		return nil, err
	}
	s.noteUnread()
	return s, nil
}

func (s *sight) noteUnread() {
	s.reading.Unread = slices.DeleteFunc(s.reading.Unread, func(u device.Unread) bool { return s.target.Scope.Ignores(u.Path) })
	var unread []leaf.Path
	for _, u := range s.reading.Unread {
		unread = append(unread, u.Path)
	}
	s.unread = leaf.NewPathSet(unread)
}

// after returns what a device is to hold once it has diff.
func after(st *store.Store, name change.Target, diff leaf.Diff) device.Config {
	return func(ctx context.Context, under leaf.Path) ([]leaf.Leaf, error) {
		applied, err := st.Applied(ctx, name, under)
		if some := diff.Under(under); len(some) > 0 {
			applied = some.Apply(applied)
		}
		return applied, err
	}
}

// recorded returns the test for what the store has read of the device.
func (s *sight) recorded(ctx context.Context, st *store.Store) (func(leaf.Path) bool, error) {
	t, now := &s.record, s.target.Scope
	never, was := t.Unread(true), now.Has
	switch {
	case t.Baseline == 0:
		was = func(leaf.Path) bool { return false }
	case t.Scope == now.ID():
		was = func(leaf.Path) bool { return true }
	case t.Scope != rules.Scope{}:
		nodes, err := st.Outline(ctx, t.Scope.Outline)
		if err != nil {
			return nil, err
		}
		earlier, err := now.Earlier(t.Scope, nodes)
		if err != nil {
			return nil, err
		}
		was = earlier.Has
	case t.Covered != s.target.Model.Digest() || s.target.Model.Dialect() == schema.SRLinux:
		// Store format 3 does not say what an earlier model had, so all that the store lacks counts as new.
		// That also goes for the nodes that SR Linux's dialect adds to the same files.
		was = func(p leaf.Path) bool { return leaf.ValueAt(s.stored, p) != leaf.Absent }
	}
	return func(p leaf.Path) bool { return was(p) && !never.Contains(p) }, nil
}

// sides returns the stored and the held leaves that are in the scope, could be read, and pass a test.
func (s *sight) sides(chosen func(leaf.Path) bool) (stored, held []leaf.Leaf) {
	managed := s.target.Scope
	keep := func(p leaf.Path) bool { return managed.Has(p) && !s.unread.Contains(p) && chosen(p) }
	return managed.Only(s.stored, keep), managed.Only(s.reading.Leaves, keep)
}

// drift returns the edits from what the device should hold (Old) to what it does (New).
func (s *sight) drift() leaf.Diff {
	stored, held := s.sides(s.known)
	return device.Drift(s.target.Model, stored, held).Where(func(e leaf.Edit) bool { return !s.unread.Overlaps(e.Path) })
}

// maxGaps bounds the gaps in a target's record. Past it, whole top-level nodes count as unread.
const maxGaps = 64

func (s *sight) gaps() []rules.Gap {
	var gaps []rules.Gap
	for _, u := range s.reading.Unread {
		if end := strings.IndexAny(string(u.Path[1:]), "/["); end >= 0 && len(s.reading.Unread) > maxGaps {
			u.Path = u.Path[:end+1]
		}
		gaps = append(gaps, rules.Gap{Path: u.Path, Reason: fmt.Sprintf("%.300s", u.Reason)})
	}
	slices.SortStableFunc(gaps, func(a, b rules.Gap) int { return cmp.Compare(a.Path, b.Path) })
	return slices.CompactFunc(gaps, func(a, b rules.Gap) bool { return a.Path == b.Path })
}

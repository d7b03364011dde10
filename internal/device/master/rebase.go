package master

import (
	"context"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	ownership "github.com/lockstep-config/lockstep/internal/yang/owner"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// waitingChange is a proposal that is committed, and that the device does not have yet.
type waitingChange struct {
	tx    rules.Transaction
	scope rules.Scope
	diff  leaf.Diff
}

func waitingChanges(st *store.State, name change.Target) (all []waitingChange) {
	for _, p := range rules.Waiting(st, name) {
		all = append(all, waitingChange{tx: *st.Transaction(p.Index), scope: p.Scope, diff: st.Diff(p)})
	}
	return all
}

// rebase works out again what the waiting changes do, now that it is known what they do it to.
// They are committed, so it is for the device to refuse them.
func (s *session) rebase(ctx context.Context, seen *sight, b leaf.Baseline, waiting []waitingChange) ([]leaf.Diff, error) {
	if len(waiting) == 0 {
		return nil, nil
	}
	managed, applied := s.target.Scope, b.Diff.Apply(seen.stored)
	r := &rebasing{session: s, beneath: b.Beneath(), values: make(map[leaf.Path]leaf.Value, len(applied))}
	for _, l := range applied {
		r.values[l.Path] = l.Value
	}
	r.config, _ = managed.Tree(applied)
	rebased := make([]leaf.Diff, len(waiting))
	for n, c := range waiting {
		wanted, err := r.wanted(ctx, c, seen.record.Baseline == 0)
		if err != nil {
			return nil, err
		}
		rebased[n] = r.apply(wanted)
	}
	return rebased, nil
}

// rebasing is the configuration as the changes so far have left it.
type rebasing struct {
	*session
	beneath func(leaf.Diff) leaf.Diff
	values  map[leaf.Path]leaf.Value
	// config is the part of values that is in the scope.
	config *tree.Tree
}

// wanted returns the values that a change is to leave.
func (r *rebasing) wanted(ctx context.Context, c waitingChange, firstContact bool) (leaf.Diff, error) {
	if c.tx.Kind != change.KindChange && c.tx.Kind != change.KindIntent {
		return r.beneath(c.diff), nil // It takes back Lockstep's own work, and no more.
	}
	// Only a change that was made for this very scope has its operations run again. A replace from
	// before the scope grew did not mean to remove what has come into it.
	if c.scope == r.target.Scope.ID() || firstContact && c.scope == (rules.Scope{}) {
		if c.tx.Kind == change.KindIntent {
			return ownership.Redo(r.config, r.values, c.diff), nil
		}
		sub, err := r.store.Submission(ctx, c.tx.ID)
		if err != nil {
			return nil, err
		}
		if operations, named := sub.Changes()[r.target.Name]; named {
			if plan, err := tree.Compile(r.target.Model, operations); err == nil {
				if diff, err := r.config.Apply(plan); err == nil {
					r.config.Patch(diff.Invert())
					return r.target.Scope.Diff(diff), nil
				}
			}
		}
	}
	return c.diff, nil
}

// apply moves on to the wanted values, and returns the diff that leads there. An entry that goes takes all in it along.
func (r *rebasing) apply(wanted leaf.Diff) leaf.Diff {
	removed := wanted.Removed()
	next := map[leaf.Path]leaf.Value{}
	for _, e := range wanted {
		next[e.Path] = e.New
	}
	if len(removed.Paths()) > 0 {
		for p := range r.values {
			if removed.Contains(p) {
				next[p] = leaf.Absent
			}
		}
	}
	var diff leaf.Diff
	for p, v := range next {
		if old := r.values[p]; r.target.Scope.IsOrder(leaf.Leaf{Path: p, Value: old}) {
			// Entries that the change did not know of keep their places.
			v = leaf.OrderOf(v).With(leaf.OrderOf(old), func(predicate string) bool { return !removed.Contains(p + leaf.Path(predicate)) }).Value()
		}
		if v != r.values[p] {
			diff = append(diff, leaf.Edit{Path: p, Old: r.values[p], New: v})
			r.values[p] = v
		}
	}
	diff.Sort()
	r.config.Patch(r.target.Scope.Diff(diff))
	return diff
}

package verify

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// committedDiff is what one proposal changed, and when.
type committedDiff struct {
	revision rules.Revision
	diff     leaf.Diff
}

func net(diffs []committedDiff) leaf.Diff {
	all := make([]leaf.Diff, len(diffs))
	for n, d := range diffs {
		all[n] = d.diff
	}
	return leaf.Compose(all)
}

// diffs returns the transactions' diffs on a target. One that has been pruned is empty.
func (v *verifier) diffs(ctx context.Context, name change.Target, indexes []change.Index) ([]committedDiff, error) {
	const perStep = 128 // Every change waits while a step runs.
	var diffs []committedDiff
	for some := range slices.Chunk(indexes, perStep) {
		if err := v.Store.Step(ctx, func(st *store.State) error {
			for _, i := range some {
				if p := st.Proposal(i, name); p != nil {
					diffs = append(diffs, committedDiff{p.Revision, rules.Effect(st, p)})
				}
			}
			return nil
		}); err != nil {
			return nil, err
		}
	}
	return diffs, nil
}

// paths returns what the transactions change on a target.
func (v *verifier) paths(ctx context.Context, name change.Target, indexes []change.Index) (map[leaf.Path]bool, error) {
	diffs, err := v.diffs(ctx, name, slices.Compact(slices.Sorted(slices.Values(indexes))))
	paths := map[leaf.Path]bool{}
	for _, d := range diffs {
		for _, e := range d.diff {
			paths[e.Path] = true
		}
	}
	return paths, err
}

// committed works out a target's configuration from the changes that the trace has in force. It uses no undo,
// so whatever a rollback or a take-back left behind shows as a difference.
// Where pruning has left no change to go by, it can only take the store's word.
func (v *verifier) committed(ctx context.Context, t *rules.Target, horizon rules.Revision, inForce []change.Index, stored []leaf.Leaf) ([]leaf.Leaf, error) {
	changes, err := v.diffs(ctx, t.Name, inForce)
	if err != nil {
		return nil, err
	}
	latest := t.Baseline
	if err := v.Store.Step(ctx, func(st *store.State) error {
		for _, b := range st.Baselines(t.Name) {
			if b.Index == 0 || st.Transaction(b.Index).Noted() { // The others are imports, which the trace has in force.
				latest = b.Revision
			}
		}
		return nil
	}); err != nil {
		return nil, err
	}
	var base []leaf.Leaf
	if horizon > 0 && latest > t.Baseline {
		// A change from before that baseline may have been rolled back after it, and pruned since.
		horizon = max(horizon, latest)
	}
	if horizon >= max(latest, 1) {
		changes = slices.DeleteFunc(changes, func(c committedDiff) bool { return c.revision <= horizon })
		if len(changes) == 0 {
			return stored, nil
		}
		// Nothing beneath a change in force has moved since it committed.
		base, err = v.Store.Leaves(ctx, t.Name, leaf.Root, changes[0].revision-1)
	} else if early, contacted := v.early[t.Name]; contacted {
		base, err = v.baseline(ctx, t.Name, latest, early)
	}
	return net(changes).Apply(base), err
}

// baseline returns all that lies beneath a target's history, from the latest revision that added to it.
// That revision also has the changes that were in force then.
func (v *verifier) baseline(ctx context.Context, name change.Target, at rules.Revision, early []change.Index) ([]leaf.Leaf, error) {
	waited, err := v.diffs(ctx, name, early)
	if err != nil {
		return nil, err
	}
	leaves, err := v.Store.Leaves(ctx, name, leaf.Root, at)
	return net(waited).Invert().Apply(leaves), err
}

package planner

import (
	"context"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/scope"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
)

// withinScope refuses a result that touches what could not be read, and has each entry that it deletes
// take along the stored leaves in it that have left the scope.
func (p *planning) withinScope(ctx context.Context, target *inventory.Target, r Result) (Result, error) {
	record := p.records[target.Name]
	if len(record.Gaps) > 0 {
		touched := leaf.NewPathSet(slices.Concat(r.Written, r.Diff.Paths()))
		for _, g := range record.Gaps {
			if touched.Overlaps(g.Path) && !target.Scope.Ignores(g.Path) {
				return r, failure.Precondition.Errorf("%s could not be read from the device (%s), so it cannot be changed; once it can be read, %s takes it in",
					g.Path, g.Reason, failure.Command("drift", target.Name))
			}
		}
	}
	var err error
	r.Diff, err = p.takeAlong(ctx, target, r.Diff)
	return r, err
}

func (p *planning) takeAlong(ctx context.Context, target *inventory.Target, diff leaf.Diff) (leaf.Diff, error) {
	if record := p.records[target.Name]; !record.Hides && record.Scope == target.Scope.ID() {
		return diff, nil
	}
	// Past a few entries, one reading of the whole target is cheaper.
	removed := diff.Removed()
	entries := removed.Paths()
	if len(entries) > 64 {
		entries = []leaf.Path{leaf.Root}
	}
	var hidden []leaf.Leaf
	for _, entry := range entries {
		leaves, err := p.store.Leaves(ctx, target.Name, entry, store.Latest)
		if err != nil {
			return nil, err
		}
		for _, l := range leaves {
			if _, edited := diff.At(l.Path); !edited && removed.Contains(l.Path) {
				hidden = append(hidden, l)
			}
		}
	}
	along := leaf.Compare(hidden, nil)
	return slices.CompactFunc(along, func(a, b leaf.Edit) bool { return a.Path == b.Path }).Then(diff), nil
}

// limit returns what of an undo is still Lockstep's to do: ownership, what is in the scope, and the ignored leaves of an entry
// that it gives back. beyond holds the rest, except what goes with an entry that it deletes.
func limit(managed *scope.Scope, undo leaf.Diff) (within, carried leaf.Diff, beyond []leaf.Path) {
	within = owner.Records(undo).Then(managed.Diff(owner.Config(undo)))
	removed, created := within.Removed(), within.Invert().Removed()
	for _, e := range owner.Config(undo) {
		switch {
		case managed.Has(e.Path), removed.Contains(e.Path):
		case managed.Models(e.Path) && created.Contains(e.Path):
			carried = append(carried, e)
		default:
			beyond = append(beyond, e.Path)
		}
	}
	return within, carried, beyond
}

func refuseIgnored(target *inventory.Target, paths []leaf.Path) error {
	if n := slices.IndexFunc(paths, target.Scope.Ignores); n >= 0 {
		return isIgnored(paths[n])
	}
	return nil
}

func isIgnored(p leaf.Path) error {
	return failure.Precondition.Errorf("%s is ignored; to change it through Lockstep, take it off the target's ignore list in lockstep.yaml", p)
}

func staysOn(targets []change.Target) string {
	if len(targets) == 0 {
		return ""
	}
	return fmt.Sprintf("the change stays in force on %s, which is no longer in the inventory or is past the retention horizon", failure.Few(targets))
}

package planner

import (
	"context"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Resolve finds the targets of a request that has passed Check. The submission lacks its ID and its caller.
func (p *Planner) Resolve(ctx context.Context, r change.Request) (store.Submission, error) {
	sub, inv := store.Submission{Request: r}, p.inventory.Current()
	var err error
	switch r.Kind() {
	case change.KindChange:
		if err = r.CheckNesting(inv.Limits.Nesting); err == nil {
			sub.Targets, sub.Selected, err = selectAll(inv, slices.Sorted(maps.Keys(r.Changes)))
		}
	case change.KindIntent:
		if err = r.CheckNesting(inv.Limits.Nesting); err == nil {
			err = p.resolveIntents(ctx, inv, &sub)
		}
	case change.KindSync, change.KindImport:
		sub.Targets, _, err = selectAll(inv, slices.Concat(r.Sync, r.Import))
	case change.KindRollback:
		sub.Targets, err = p.rollbackTargets(ctx, r)
	case change.KindRevert:
		sub.Targets, err = p.revertTargets(ctx, r.Revert)
	case change.KindRestore:
		sub.Targets, err = p.restoreTargets(ctx, inv, r)
	}
	if err == nil && len(sub.Targets) > inv.Limits.Targets {
		err = failure.OverLimit.Errorf("the transaction has %d targets; the limit is %d", len(sub.Targets), inv.Limits.Targets)
	}
	return sub, err
}

// selectAll returns the targets that names and selectors stand for, sorted, and what each selector matched.
func selectAll(inv *inventory.Inventory, names []change.Target) (all []change.Target, selected map[change.Target][]change.Target, err error) {
	selected = map[change.Target][]change.Target{}
	for _, name := range names {
		matches, err := inv.Select(name)
		if err != nil {
			return nil, nil, err
		}
		if all = append(all, matches...); name.IsSelector() {
			selected[name] = matches
		}
	}
	slices.Sort(all)
	return slices.Compact(all), selected, nil
}

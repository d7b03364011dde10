package planner

import (
	"context"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// adopt takes the device's side of its drift. Real devices break their own models, so it is not validated.
func (p *planning) adopt(ctx context.Context, target *inventory.Target) (Result, error) {
	record := p.records[target.Name]
	r := Result{Checked: rules.Checked{Target: target.Name, Base: record.Revision, Scope: record.Scope}}
	if p.sub.ExtrasOnly {
		return r, nil // What a changed model covers is baseline by now.
	}
	drift := p.fleet.Drift(ctx, target)
	if drift.Err != nil {
		return r, drift.Err
	}
	err := p.trees.use(ctx, target, record, func(config *tree.Tree, ledger *owner.Ledger, _ rules.Revision) error {
		r.Warning = strings.Join(overriding(config, ledger, drift.Diff), "\n")
		return nil
	})
	if err == nil {
		r.Diff, err = p.takeAlong(ctx, target, drift.Diff)
	}
	return r, err
}

// untouched refuses a change whose paths were altered on the device.
func (p *Planner) untouched(ctx context.Context, target *inventory.Target, paths []leaf.Path) error {
	drift := p.fleet.Drift(ctx, target)
	written := leaf.NewPathSet(paths)
	altered := drift.Diff.Where(func(e leaf.Edit) bool { return written.Overlaps(e.Path) }).Paths()
	if drift.Err != nil || len(altered) == 0 {
		return drift.Err
	}
	return failure.Precondition.Errorf("%s was altered on the device; see %s, then sync or import it", failure.Few(altered), failure.Command("drift", target.Name))
}

// Repairs returns what a sync would send to each device now.
func (p *Planner) Repairs(ctx context.Context, targets []change.Target) (Diffs, error) {
	diffs := make(Diffs, len(targets))
	for _, d := range p.fleet.Drifts(ctx, targets) {
		if d.Err != nil {
			return nil, d.Err
		}
		diffs[d.Target] = d.Diff.Invert()
	}
	return diffs, nil
}

// sync holds the devices against what the request expects. Without that, each master finds out what its device lacks.
func (p *Planner) sync(ctx context.Context, sub store.Submission) (plan Plan, err error) {
	if sub.Request.Expect == "" {
		return plan, nil
	}
	diffs, err := p.Repairs(ctx, sub.Targets)
	if err != nil && passes(ctx, err) {
		return plan, err
	} else if err != nil {
		plan.Refused = rules.Failf(failure.Unavailable, `not every device can be read, so the diffs cannot be held against the dry run; see "lockstep drift"`)
	} else if plan.Refused = diffs.unexpected(sub.Request); plan.Refused == nil {
		for _, name := range sub.Targets {
			plan.Results = append(plan.Results, Result{Checked: rules.Checked{Target: name, Diff: diffs[name]}})
		}
	}
	return plan, nil
}

package planner

import (
	"context"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device/master"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// adopt takes the device's side of its drift. Real devices break their own models, so it is not validated.
func (p *planning) adopt(ctx context.Context, target *inventory.Target) (Result, error) {
	drift, err := p.fleet.Drift(ctx, target)
	if p.sub.ExtrasOnly {
		drift, _ = master.Extras(drift)
	}
	return Result{Checked: rules.Checked{Target: target.Name, Base: p.revisions[target.Name], Diff: drift}}, err
}

// untouched refuses a change whose paths were altered on the device.
func (p *Planner) untouched(ctx context.Context, target *inventory.Target, r Result) error {
	drift, err := p.fleet.Drift(ctx, target)
	if err != nil {
		return err
	}
	written := leaf.NewPathSet(r.Scopes)
	var altered []leaf.Path
	for _, e := range drift {
		if written.Overlaps(e.Path) {
			altered = append(altered, e.Path)
		}
	}
	if len(altered) == 0 {
		return nil
	}
	return failure.Precondition.Errorf(`%s was altered on the device; see "lockstep drift %s", then sync or import it`, namePaths(altered), target.Name)
}

// untouchedSince refuses a rollback if a device was altered at a leaf that it would put back.
func (p *Planner) untouchedSince(ctx context.Context, sub store.Submission) (*rules.Failure, error) {
	restored := map[change.Target][]leaf.Path{}
	if err := p.store.Step(ctx, func(st *store.State) error {
		plan, _ := rules.RollbackPlan(st, sub.Request.Rollback, sub.Request.AndLater) // The rules say it if that is refused.
		for _, proposal := range plan {
			if proposal.State == change.ProposalApplied {
				for _, e := range st.Diff(proposal) {
					restored[proposal.Target] = append(restored[proposal.Target], e.Path)
				}
			}
		}
		return nil
	}); err != nil {
		return nil, err
	}
	for _, name := range sub.Targets {
		if len(restored[name]) == 0 {
			continue
		}
		target, err := p.inventory.Current().Target(name)
		if err == nil {
			err = p.untouched(ctx, target, Result{Scopes: restored[name]})
		}
		if err != nil && !passes(ctx, err) {
			return refusals{{name, err}}.failure(false), nil
		} else if err != nil {
			return nil, err
		}
	}
	return nil, nil
}

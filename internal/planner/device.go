package planner

import (
	"context"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/leaf"
	"github.com/lockstep-config/lockstep/internal/rules"
)

// adopt takes the device's side of its drift. Real devices break their own models, so it is not validated.
func (p *planning) adopt(ctx context.Context, target *inventory.Target) (Result, error) {
	drift, err := p.fleet.Drift(ctx, target)
	return Result{Checked: rules.Checked{Target: target.Name, Base: p.revisions[target.Name], Diff: drift}}, err
}

// untouched refuses a change whose paths were altered on the device.
func (p *planning) untouched(ctx context.Context, target *inventory.Target, r Result) error {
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

package planner

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
)

// Writes returns the paths that a plan writes on each target. They take in all that would stand in the way of a revert.
func (p Plan) Writes() map[change.Target][]leaf.Path {
	writes := make(map[change.Target][]leaf.Path, len(p.Diffs))
	for target, diff := range p.Diffs {
		writes[target] = slices.Concat(writtenBy(diff), owner.Touched(diff))
	}
	for _, r := range p.Results {
		writes[r.Target] = leaf.NewPathSet(append(writes[r.Target], r.Written...)).Paths()
	}
	return writes
}

// respectRollouts refuses a plan that overlaps a rollout under way. If the request forces it, the plan names those rollouts instead.
func (p *Planner) respectRollouts(ctx context.Context, sub store.Submission, plan Plan) (Plan, error) {
	overlaps, writes := map[string][]change.Target{}, plan.Writes()
	for _, target := range sub.Targets {
		claims, err := p.store.RolloutClaims(ctx, target, sub.Rollout)
		if err != nil {
			return Plan{}, err
		}
		for name, paths := range claims {
			if slices.ContainsFunc(writes[target], leaf.NewPathSet(paths).Overlaps) {
				overlaps[name] = append(overlaps[name], target)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(overlaps)) {
		if !sub.Request.Force {
			return Plan{Refused: rules.Failf(failure.Precondition,
				"this overlaps rollout %s on %s; wait for that to end, take it back with %s, or add --force, which pauses it",
				name, failure.Few(overlaps[name]), failure.Command("rollout abort", name))}, nil
		}
		plan.Warning = strings.TrimPrefix(fmt.Sprintf("%s; it overlaps rollout %s, and pauses that", plan.Warning, name), "; ")
	}
	plan.Overrides = overlaps
	return plan, nil
}

// PauseOverridden pauses the rollouts that a forced plan overlaps.
func (p Plan) PauseOverridden(st *store.State, by string) {
	for name, targets := range p.Overrides {
		_, _, _ = st.StepRollout(name, func(r store.Rollout) error { // The rollout exists, and this cannot fail.
			r.Force(by, targets)
			return nil
		})
	}
}

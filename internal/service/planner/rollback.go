package planner

import (
	"context"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/memory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

func (p *Planner) rollbackTargets(ctx context.Context, r change.Request) (targets []change.Target, err error) {
	err = p.store.Step(ctx, func(st *store.State) error {
		var f *rules.Failure
		if targets, f = rules.RollbackTargets(st, r.Rollback, r.AndLater); f == nil && len(targets) == 0 {
			_, f = rules.RollbackPlan(st, r.Rollback, r.AndLater)
		}
		if f != nil {
			return f.Err()
		}
		return nil
	})
	return targets, err
}

// rollback checks what a rollback would send. The rules work that out themselves, and say if it is refused for another reason.
func (p *Planner) rollback(ctx context.Context, sub store.Submission) (result Plan, err error) {
	undos := map[change.Target][]leaf.Diff{}
	var wayOut bool
	all := map[change.Target][]leaf.Diff{}
	if err := p.store.Step(ctx, func(st *store.State) error {
		plan, _ := rules.RollbackPlan(st, sub.Request.Rollback, sub.Request.AndLater)
		result.Warning, result.claimed = staysOn(rules.LeftOut(st, plan)), st.Claimed()
		for _, proposal := range plan {
			if proposal.InForce && (sub.Request.Expect != "" || sub.Staged || result.claimed) {
				all[proposal.Target] = append(all[proposal.Target], rules.Effect(st, proposal).Invert())
			}
			if wayOut = wayOut || rules.Pinned(st, proposal.Index); proposal.State == change.ProposalApplied {
				undos[proposal.Target] = append(undos[proposal.Target], rules.Effect(st, proposal).Invert())
			}
		}
		return nil
	}); err != nil {
		return Plan{}, err
	}
	result.Diffs = Diffs{}
	for name, inverses := range all {
		result.Diffs[name] = leaf.Compose(inverses)
	}
	if f := result.Diffs.unexpected(sub.Request); f != nil {
		return Plan{Refused: f}, nil
	}
	var cost memory.Bytes
	for _, name := range sub.Targets {
		undo := leaf.Compose(undos[name])
		if len(undo) == 0 {
			continue
		}
		target, err := p.inventory.Current().Target(name)
		if err == nil && !wayOut {
			if _, _, beyond := limit(target.Scope, undo); len(beyond) > 0 {
				err = failure.Precondition.Errorf(`cannot roll back %d in full: Lockstep no longer manages %s; `+
					`bring that back into the target's scope, or take back the rest with "lockstep revert %[1]d"`, sub.Request.Rollback, failure.Few(beyond))
			}
		}
		if cost += memory.DiffCost(undo); err == nil && !wayOut {
			err = p.fits(cost)
		}
		if err == nil && sub.Request.NoOverwrite {
			err = p.untouched(ctx, target, undo.Paths())
		}
		if err != nil && passes(ctx, err) {
			return Plan{}, err
		} else if err != nil && (target != nil || !wayOut) {
			return Plan{Refused: refusals{{name, err}}.failure(false)}, nil
		}
	}
	return result, nil
}

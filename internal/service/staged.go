package service

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Demands returns the approvals that the configuration demands for an author's change to these targets.
func (c *Core) Demands(author string, targets []change.Target) (demands []rollout.Demand) {
	inv := c.Inventory.Current()
	for _, a := range inv.Approvals {
		if !slices.Contains(a.Exempt, author) && auth.CoversAny(a.Targets, inv, targets) {
			demands = append(demands, a.Approvers)
		}
	}
	return demands
}

// staged reports whether a submission waits outside the log, as a rollout. A sync needs no approval, since it only sends
// what is committed. Nor does the rollback of a change that is unfinished or holds a target, which is the way out of that.
func (c *Core) staged(ctx context.Context, sub store.Submission) (staged bool, err error) {
	r := sub.Request
	if staged = r.Rollout != nil; staged || r.Kind() == change.KindSync || len(c.Demands(sub.Caller, sub.Targets)) == 0 {
		return staged, nil
	}
	if r.Kind() != change.KindRollback {
		return true, nil
	}
	err = c.Store.Step(ctx, func(st *store.State) error {
		plan, _ := rules.RollbackPlan(st, r.Rollback, r.AndLater)
		staged = !rules.Pinned(st, r.Rollback) || r.AndLater && slices.ContainsFunc(plan, func(p *rules.Proposal) bool { return !rules.Pinned(st, p.Index) })
		return nil
	})
	return staged, err
}

// AcceptPart is Accept for a batch of a rollout, whose request was checked and resolved as a whole.
// Its targets stay those of then, whatever has become of their labels.
func (c *Core) AcceptPart(ctx context.Context, part store.Submission) error {
	if err := part.Request.Check(); err != nil {
		return err
	}
	return c.admission.admit(ctx, part)
}

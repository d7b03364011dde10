package rollout

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/service/planner"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Pending is what awaits approval.
type Pending struct {
	rollout.Review
	Of      rollout.Gate
	Targets []change.Target
	// Diffs is what would change now. Without them, Refused says why they cannot be worked out.
	Diffs   planner.Diffs
	Refused error
}

// pending returns what a rollout that awaits approval asks for, without the diffs.
func (s *Service) pending(r *rollout.Rollout, batches []*rollout.Batch) *Pending {
	gate := r.Pending()
	if gate == nil || r.Status != change.RolloutAwaitingApproval {
		return nil
	}
	p := &Pending{Of: *gate}
	for &r.Gates[p.Gate] != gate {
		p.Gate++
	}
	if gate.Undoes == "" {
		p.First = r.Current
	}
	for _, b := range batches[p.First:gate.To] {
		p.Targets = append(p.Targets, b.Targets...)
	}
	slices.Sort(p.Targets)
	if p.Demands = s.core.Demands(gate.Author, p.Targets); len(p.Demands) == 0 {
		p.Demands = []rollout.Demand{nil}
	}
	return p
}

// review works out the diffs that await approval, on top of what is committed now.
func (s *Service) review(ctx context.Context, name string, p *Pending, batches []*rollout.Batch) (err error) {
	if p.Of.Undoes != "" {
		p.Diffs, err = s.undoDiffs(ctx, name, batches)
		p.Digest = p.Diffs.Digest()
		return err
	}
	whole, err := s.core.Store.Submission(ctx, name)
	if err != nil {
		return err
	}
	plan, err := s.plan(ctx, partOf(whole, p.Targets))
	if err != nil {
		return err
	}
	p.Diffs, p.Digest = plan.Diffs, plan.Diffs.Digest()
	for _, b := range batches[p.First:p.Of.To] {
		p.Parts = append(p.Parts, digestOf(p.Diffs, b.Targets))
	}
	return nil
}

// Approve records the caller's approval of the diffs with this digest, if those are still what the rollout waits to send.
func (s *Service) Approve(ctx context.Context, name, digest string) error {
	if _, err := s.layout(ctx, name); err != nil {
		return err
	}
	r, err := s.core.Store.Rollout(ctx, name)
	if err != nil {
		return err
	}
	batches, err := s.core.Store.Batches(ctx, name)
	if err != nil {
		return err
	}
	caller, p := auth.From(ctx), s.pending(r, batches)
	if p == nil {
		return failure.Precondition.Errorf("%s awaits no approval: it is %s", r.Title(), r.Status)
	}
	if err := s.mayApprove(caller, p); err != nil {
		return err
	}
	if digest == "" {
		return failure.Invalid.Errorf("an approval needs the digest of the diffs, which %s prints", failure.Command("rollout show", name))
	}
	if err := s.review(ctx, name, p, batches); err != nil {
		return s.core.Censor(ctx).Error(err)
	}
	writer := caller.Require(auth.Write, p.Targets...) == nil
	return s.act(ctx, name, func(r store.Rollout) error {
		return r.Approve(p.Review, rollout.Approval{By: caller.Name, Time: r.Log.Now(), Digest: digest, Writer: writer})
	})
}

func named(caller auth.Caller, demands []rollout.Demand) bool {
	return slices.ContainsFunc(demands, func(d rollout.Demand) bool { return slices.Contains(d, caller.Name) })
}

func (s *Service) mayApprove(caller auth.Caller, p *Pending) error {
	open := slices.ContainsFunc(p.Demands, func(d rollout.Demand) bool { return len(d) == 0 })
	switch {
	case caller.Name == p.Of.Author && (caller.Name != auth.Anonymous || s.core.Inventory.Current().Authenticates):
		return failure.Denied.Errorf("%s asked for this change, so somebody else must approve it", caller.Name)
	case named(caller, p.Demands) && slices.ContainsFunc(p.Targets, func(t change.Target) bool { return !caller.CanRead(t) }):
		return failure.Denied.Errorf("%s may not read every target of this change, and so cannot approve it", caller.Name)
	case named(caller, p.Demands):
		return nil
	case open:
		return caller.Require(auth.Write, p.Targets...)
	}
	return failure.Denied.Errorf("%s may not approve this change; its approvers are %s", caller.Name, failure.Few(slices.Concat(p.Demands...)))
}

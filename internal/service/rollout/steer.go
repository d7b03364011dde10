package rollout

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/service/planner"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Pause lets the batch in hand finish, and starts no other.
func (s *Service) Pause(ctx context.Context, name string) error {
	return s.steer(ctx, name, func(r store.Rollout) error { return r.Pause(auth.From(ctx).Name) })
}

// Resume ends a pause.
func (s *Service) Resume(ctx context.Context, name string) error {
	return s.steer(ctx, name, func(r store.Rollout) error { return r.Resume() })
}

// Abort takes back what was sent. It is also how an approver says no to a change of which nothing has been sent.
// digest, unless it is empty, is that of the rollout.Sent which the caller has reviewed.
func (s *Service) Abort(ctx context.Context, name, digest string) error {
	caller := auth.From(ctx)
	l, err := s.layout(ctx, name)
	if err != nil {
		return err
	}
	denied := caller.Require(auth.Write, l.Targets...)
	var paused error
	err = s.act(ctx, name, func(r store.Rollout) error {
		if g := r.Pending(); denied != nil && (g == nil || r.Sent && g.Undoes == "" || !named(caller, s.core.Demands(g.Author, l.Targets))) {
			return denied
		}
		if !r.Moved(r.Log, digest) {
			return r.Abort(r.Log, caller.Name)
		}
		if denied != nil || r.Pause(caller.Name) != nil { // Whoever wants a rollout gone wants no more of it.
			return errMoved
		}
		paused = fmt.Errorf("%w, and is paused now", errMoved)
		return nil
	})
	return cmp.Or(err, paused)
}

var errMoved = failure.Precondition.Errorf("nothing was taken back: the rollout has moved since it was reviewed")

// Undo takes back a rollout that has ended. That is a change like any other, and needs the approvals of one.
func (s *Service) Undo(ctx context.Context, name, digest string) error {
	caller := auth.From(ctx)
	l, err := s.writable(ctx, name)
	if err != nil {
		return err
	}
	at, _, err := s.core.Store.StepRollout(ctx, name, func(r store.Rollout) error { return r.CanUndo() })
	if err == nil && at.Status == change.RolloutComplete {
		var batches []*rollout.Batch
		if batches, err = s.core.Store.Batches(ctx, name); err == nil {
			_, err = s.undoDiffs(ctx, name, batches)
		}
	}
	if err != nil {
		return s.core.Censor(ctx).Error(err)
	}
	return s.act(ctx, name, func(r store.Rollout) error {
		if r.Moved(r.Log, digest) {
			return errMoved
		}
		return r.Undo(caller.Name, len(s.core.Demands(caller.Name, l.Targets)) > 0)
	})
}

// undoDiffs returns what taking the batches back would change, or why it cannot be done in full.
func (s *Service) undoDiffs(ctx context.Context, name string, batches []*rollout.Batch) (planner.Diffs, error) {
	diffs := planner.Diffs{}
	for _, b := range batches {
		if b.State != change.BatchPassed && b.State != change.BatchLeft {
			continue
		}
		sub, err := s.undoOf(ctx, name, *b, change.Request{Revert: b.Index})
		if failure.Precondition.Is(err) {
			continue // Somebody has rolled it back, or its targets have left.
		}
		var plan planner.Plan
		if err == nil {
			plan, err = s.plan(ctx, sub)
		}
		if err != nil && (b.State == change.BatchPassed || !lasting(err)) {
			return nil, err
		}
		maps.Copy(diffs, plan.Diffs)
	}
	return diffs, nil
}

func (s *Service) plan(ctx context.Context, sub store.Submission) (planner.Plan, error) {
	plan, err := s.core.Planner.Plan(ctx, sub)
	if plan.Refused != nil {
		err = s.core.Censor(ctx).Failure(plan.Refused).Err()
	}
	return plan, err
}

// checkName keeps from the store what no rollout can be called.
func checkName(name string) error {
	if change.CheckID(name) != nil {
		return store.NoRollout(name)
	}
	return nil
}

// layout returns that of a rollout of which the caller may read some target.
func (s *Service) layout(ctx context.Context, name string) (store.Layout, error) {
	if err := checkName(name); err != nil {
		return store.Layout{}, err
	}
	l, err := s.core.Store.Layout(ctx, name)
	if err == nil && !slices.ContainsFunc(l.Targets, auth.From(ctx).CanRead) {
		err = unreadable(ctx, name)
	}
	return l, err
}

func unreadable(ctx context.Context, name string) error {
	return failure.Denied.Errorf("%s may read none of the targets of %s", auth.From(ctx).Name, name)
}

func (s *Service) writable(ctx context.Context, name string) (store.Layout, error) {
	l, err := s.layout(ctx, name)
	if err == nil {
		err = auth.From(ctx).Require(auth.Write, l.Targets...)
	}
	return l, err
}

func (s *Service) steer(ctx context.Context, name string, action func(store.Rollout) error) error {
	if _, err := s.writable(ctx, name); err != nil {
		return err
	}
	return s.act(ctx, name, action)
}

func (s *Service) act(ctx context.Context, name string, action func(store.Rollout) error) error {
	at, _, err := s.core.Store.StepRollout(ctx, name, action)
	if err == nil {
		s.wake(ctx, &at.Rollout)
	}
	return err
}

package transaction

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/rollout"
	"github.com/lockstep-config/lockstep/internal/store"
)

// stage makes a rollout of a submission that waits outside the log. The error is a *rollout.Staged,
// unless it is refused, or was approved since it first came and is a transaction now.
func (s *Service) stage(ctx context.Context, sub store.Submission) (rules.Transaction, error) {
	err := rollout.New(s.core).Stage(ctx, sub)
	if staged, ok := errors.AsType[*rollout.Staged](err); ok && staged.Index != 0 {
		e, err := s.core.Store.Entry(ctx, staged.Index)
		return e.Transaction, err
	}
	return rules.Transaction{}, err
}

// PreviewRollout returns the batches that a request would go out in, and what its checks see now.
func (s *Service) PreviewRollout(ctx context.Context, r change.Request, o Options) (rollout.Report, error) {
	sub, err := s.core.Accept(ctx, "", r)
	if err != nil {
		return rollout.Report{}, s.core.Censor(ctx).Error(err)
	}
	sub.Snapshot = o.Snapshot
	return rollout.New(s.core).Preview(ctx, sub)
}

// awaitChecks waits while one of a submission's targets has a rollout's batch that awaits confirmation, since it would
// refuse any change until then. One that is going to be refused anyway is refused at once, and one that is forced clears its own way.
func (s *Service) awaitChecks(ctx context.Context, sub store.Submission) error {
	plan, err := s.plan(ctx, sub)
	if err != nil {
		return err
	}
	if err := s.core.Store.Step(ctx, func(st *store.State) error {
		plan.PauseOverridden(st, sub.Caller)
		return nil
	}); err != nil {
		return err
	}
	waiting, cancel := aheadOfDeadline(ctx, ctx)
	defer cancel()
	err = s.core.Store.Await(waiting, []store.Topic{store.OnLog}, func(st *store.State) (bool, error) {
		return !slices.ContainsFunc(sub.Targets, st.Checking), nil
	})
	if errors.Is(err, context.DeadlineExceeded) {
		return failure.Unavailable.Errorf(`a rollout is still checking one of the targets; nothing was committed; see "lockstep rollout list", and try again`)
	}
	return err
}

// leaveToChecks refuses to confirm a rollout's batch by hand.
func (s *Service) leaveToChecks(ctx context.Context, e store.Entry) error {
	if !strings.HasPrefix(e.ID, change.ReservedPrefix) || e.Status.Ended() {
		return nil
	}
	sub, err := s.core.Store.Submission(ctx, e.ID)
	if err != nil || sub.Rollout == "" {
		return err
	}
	r, err := s.core.Store.Rollout(ctx, sub.Rollout)
	if err == nil && !r.Plain {
		err = failure.Precondition.Errorf("transaction %d is a batch of rollout %s, whose checks confirm it; see %s", e.Index, r.Name, failure.Command("rollout show", r.Name))
	}
	return err
}

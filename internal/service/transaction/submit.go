package transaction

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/device/master"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/rollout"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Until is how far a caller waits for a transaction.
type Until int

// The points to wait for. The zero value is the default.
const (
	UntilApplied   Until = iota // it has ended, or only awaits confirmation
	UntilCommitted              // it has committed or ended
	UntilEnded
	untilLogged
)

// Reached reports whether a transaction with this status has come that far.
func (u Until) Reached(status change.Status) bool {
	switch u {
	case UntilApplied:
		return status.Ended() || status == change.Unconfirmed
	case UntilCommitted:
		return status != change.Pending && status != change.Validated
	case UntilEnded:
		return status.Ended()
	default:
		return true
	}
}

// Options accompany a request.
type Options struct {
	// ID is the idempotency key. Empty means a new one.
	ID string
	// Until is what the caller is going to wait for. With UntilApplied, the request is refused,
	// and nothing is logged, if a device that it needs stays unreachable.
	Until Until
	// Snapshot is set for a candidate's commit, which aborts if a later commit overlaps it.
	Snapshot *rules.Revision
}

const (
	// devicePatience is how long a request that waits until applied waits for an unreachable device.
	devicePatience = 5 * time.Second
	// temporalPatience is how long a request waits for Temporal to take it.
	temporalPatience = 15 * time.Second
	// restartEvery is how often a request that is not in the log yet makes sure that its workflow runs.
	restartEvery = 2 * time.Second
)

// Submit returns once the request is in the log. The same ID again gives the same transaction.
// A request that has a plan or needs approval becomes a rollout instead, and the error is a *rollout.Staged.
func (s *Service) Submit(ctx context.Context, r change.Request, o Options) (rules.Transaction, error) {
	tx, err := s.submit(ctx, r, o)
	if _, staged := errors.AsType[*rollout.Staged](err); staged {
		return tx, err
	}
	return tx, s.core.Censor(ctx).Error(err)
}

func (s *Service) submit(ctx context.Context, r change.Request, o Options) (rules.Transaction, error) {
	sub, err := s.core.Accept(ctx, o.ID, r)
	if err != nil {
		return rules.Transaction{}, err
	}
	if sub.Snapshot = o.Snapshot; sub.Staged {
		return s.stage(ctx, sub)
	}
	var checking bool
	var logged rules.Transaction
	var missing error
	if err := s.core.Store.Step(ctx, func(st *store.State) error {
		if tx := st.ByID(sub.ID); tx != nil {
			logged = *tx
			return nil
		}
		if checking = slices.ContainsFunc(sub.Targets, st.Checking); o.Until == UntilApplied {
			missing = unreachable(st, sub)
		}
		return nil
	}); err != nil {
		return logged, err
	}
	if checking {
		if err := s.awaitChecks(ctx, sub); err != nil {
			return logged, err
		}
	}
	if missing != nil {
		if err := s.awaitDevices(ctx, sub); err != nil {
			return logged, err
		}
	}
	if err := s.core.Store.Submit(ctx, sub); err != nil {
		return rules.Transaction{}, err
	}
	if logged.Index != 0 {
		return logged, nil
	}
	return s.start(ctx, sub)
}

// start runs a submission's workflow until its transaction is in the log. From then on the sweep looks after it;
// before, only this call knows that a workflow which was terminated is missed.
func (s *Service) start(ctx context.Context, sub store.Submission) (rules.Transaction, error) {
	for {
		// A caller that leaves now must not cut the start short: its eager task would be lost until it timed out.
		starting, cancel := context.WithTimeout(context.WithoutCancel(ctx), temporalPatience)
		err := s.core.Dispatcher.Start(starting, sub)
		cancel()
		if err != nil {
			return rules.Transaction{}, failure.Unavailable.Errorf(
				"cannot start the transaction in Temporal: %w; to try again safely, use the ID %q", err, sub.ID)
		}
		waiting, cancel := context.WithTimeout(ctx, restartEvery)
		tx, err := s.await(waiting, sub.ID, untilLogged)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) || ctx.Err() != nil {
			return tx, err
		}
	}
}

// unreachable returns the error for the first device that a submission needs and that is not ready, or nil.
func unreachable(st *store.State, sub store.Submission) error {
	needed, kind := sub.Targets, sub.Request.Kind()
	if r := sub.Request; kind == change.KindRollback {
		// Taking back what has not been applied is the way out of an outage, so it never waits for the device.
		if _, refused := rules.RollbackPlan(st, r.Rollback, r.AndLater); refused != nil {
			return nil
		}
		needed = rules.RollbackNeeds(st, r.Rollback, r.AndLater)
	}
	for _, name := range needed {
		// A device that differs waits for a sync or an import, and Admit tells any change so at once.
		if t := st.Target(name); !t.Takes(kind) && (!t.Differs || kind == change.KindRollback) {
			return master.Unreachable(t)
		}
	}
	return nil
}

func (s *Service) awaitDevices(ctx context.Context, sub store.Submission) error {
	topics := make([]store.Topic, len(sub.Targets))
	for n, name := range sub.Targets {
		topics[n] = store.OnTarget(name)
	}
	waiting, cancel := context.WithTimeout(ctx, devicePatience)
	defer cancel()
	waiting, cancel = aheadOfDeadline(ctx, waiting)
	defer cancel()
	var missing error
	err := s.core.Store.Await(waiting, topics, func(st *store.State) (bool, error) {
		missing = unreachable(st, sub)
		return missing == nil, nil
	})
	if errors.Is(err, context.DeadlineExceeded) && failure.Precondition.Is(missing) {
		return missing
	}
	if errors.Is(err, context.DeadlineExceeded) && missing != nil {
		return fmt.Errorf(`%w; nothing was committed; to commit now and apply when it returns, use --wait committed or gNMI extension 111`, missing)
	}
	return err
}

// aheadOfDeadline ends inner a little before the caller's deadline, so that an answer still reaches the caller.
func aheadOfDeadline(caller, inner context.Context) (context.Context, context.CancelFunc) {
	deadline, ok := caller.Deadline()
	if !ok {
		return inner, func() {}
	}
	return context.WithDeadline(inner, deadline.Add(-min(time.Until(deadline)/5, 250*time.Millisecond)))
}

// Await waits for a transaction that Submit returned. Its error is the transaction's failure, if that is how it ended.
// When the caller's deadline is about to pass, the error names the index, and the transaction goes on.
func (s *Service) Await(ctx context.Context, tx rules.Transaction, until Until) (rules.Transaction, error) {
	waiting, cancel := aheadOfDeadline(ctx, ctx)
	defer cancel()
	latest, err := s.await(waiting, tx.ID, until)
	if latest.Index != 0 {
		tx = latest
	}
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return tx, failure.Kind(codes.DeadlineExceeded).Errorf(
			`transaction %d is %s, and goes on without this call; see "lockstep show %[1]d"`, tx.Index, tx.Status)
	case err != nil:
		return tx, fmt.Errorf(`lost sight of transaction %d, which goes on; see "lockstep show %[1]d": %w`, tx.Index, err)
	case tx.Failure != nil:
		return tx, s.core.Censor(ctx).Failure(tx.Failure).Err()
	}
	return tx, nil
}

func (s *Service) await(ctx context.Context, id string, until Until) (latest rules.Transaction, err error) {
	err = s.core.Store.Await(ctx, []store.Topic{store.OnTransaction(id)}, func(st *store.State) (bool, error) {
		tx := st.ByID(id)
		if tx == nil {
			return false, nil
		}
		latest = *tx
		return until.Reached(tx.Status), nil
	})
	return latest, err
}

package workflows

import (
	"fmt"
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/lockstep-config/lockstep/change"
)

const (
	// StatusQuery returns a transaction's Progress.
	StatusQuery = "status"
	// TurnSignal tells a waiting transaction to look again. It carries nothing, so a spare one does no harm.
	TurnSignal = "turn"
)

// recheck closes a workflow whose transaction another has ended, should the signal that says so be lost.
// A transaction that can move is woken long before.
const recheck = 12 * time.Hour

// Transaction takes one request through its phases. It fails with an application error if the transaction does.
// Canceling it before commit aborts the transaction; after commit the transaction finishes regardless.
func Transaction(ctx workflow.Context, in Input) (Progress, error) {
	t := &transaction{
		id:       workflow.GetInfo(ctx).WorkflowExecution.ID,
		canceled: ctx,
		turn:     workflow.GetSignalChannel(ctx, TurnSignal),
	}
	if err := workflow.SetQueryHandler(ctx, StatusQuery, func() (Progress, error) { return t.progress, nil }); err != nil {
		return Progress{}, err
	}
	ctx, _ = workflow.NewDisconnectedContext(ctx)
	if err := t.run(ctx, in); err != nil {
		return Progress{}, err
	}
	return t.result()
}

type transaction struct {
	id       string
	canceled workflow.Context
	turn     workflow.ReceiveChannel
	progress Progress
	// indexed is the status that the search attributes have.
	indexed change.Status
}

func (t *transaction) run(ctx workflow.Context, in Input) error {
	err := t.phase(ctx, Initialize, Step{ID: t.id, Request: in.Request})
	for err == nil && !t.progress.Status.Ended() {
		switch {
		case t.committed():
			err = t.apply(ctx)
		case t.progress.Failure != nil, t.canceled.Err() != nil:
			err = t.phase(ctx, Abort, Step{ID: t.id})
		case t.progress.Status == change.Pending:
			err = t.validate(ctx)
		default:
			// This leads back to Pending if an earlier change was taken back since validation.
			err = t.phase(ctx, Commit, Step{ID: t.id})
		}
		if err == nil && !t.progress.Status.Ended() && t.canceled.Err() == nil && historyIsLong(ctx) {
			return workflow.NewContinueAsNewError(ctx, TransactionName, Input{})
		}
	}
	if err != nil {
		return err
	}
	return t.publish(ctx)
}

func (t *transaction) committed() bool {
	return t.progress.Status != change.Pending && t.progress.Status != change.Validated
}

func (t *transaction) validate(ctx workflow.Context) error {
	if err := t.phase(ctx, Validate, Step{ID: t.id}); err != nil || t.progress.Queue == "" {
		return err
	}
	return t.wait(ctx)
}

func (t *transaction) apply(ctx workflow.Context) error {
	if err := t.phase(ctx, Apply, Step{ID: t.id}); err != nil || t.progress.Status.Ended() {
		return err
	}
	return t.wait(ctx)
}

// phase runs one activity, and takes its word for where the transaction stands.
func (t *transaction) phase(ctx workflow.Context, name Activity, step Step) error {
	// The activity sees whatever the signals so far were about. Any later one ends the next wait.
	for t.turn.ReceiveAsync(nil) {
	}
	t.progress.Phase = name
	var future workflow.Future
	if t.progress.Large && (name == Validate || name == Commit) {
		future = ordinary(ctx, name, workHeartbeat, string(name), step)
	} else {
		future = local(ctx, name, step)
	}
	var next Progress
	if err := future.Get(ctx, &next); err != nil {
		return err
	}
	// Only Initialize reads the request.
	if name != Initialize {
		next.Message, next.Caller, next.Large = t.progress.Message, t.progress.Caller, t.progress.Large
	}
	t.progress = next
	t.progress.Phase = name
	return nil
}

// wait returns when the transaction may be able to move: it has its turn, a device has answered,
// its time for confirmation is up, or it is canceled while it can still abort.
func (t *transaction) wait(ctx workflow.Context) error {
	if err := t.publish(ctx); err != nil {
		return err
	}
	ctx, stop := workflow.WithCancel(ctx)
	defer stop()
	done := func(workflow.Future) {}
	next := workflow.NewSelector(ctx).AddReceive(t.turn, func(workflow.ReceiveChannel, bool) {})
	switch {
	case t.progress.Queue != "":
		if err := local(ctx, Enqueue, t.waiter()).Get(ctx, nil); err != nil {
			return err
		}
		next.AddFuture(timer(ctx, recheck, "Wait for the turn"), done)
	case t.progress.Status != change.Unconfirmed:
		next.AddFuture(ordinary(ctx, Apply, waitHeartbeat, t.progress.outstanding(), Step{ID: t.id, Seen: t.progress.States()}), done)
	case t.progress.ConfirmIn == 0:
		return nil
	}
	if t.progress.ConfirmIn > 0 {
		next.AddFuture(timer(ctx, t.progress.ConfirmIn, "Roll back unless confirmed"), done)
	}
	if !t.committed() {
		next.AddReceive(t.canceled.Done(), func(workflow.ReceiveChannel, bool) {})
	}
	next.Select(ctx)
	return nil
}

func (t *transaction) waiter() Waiter {
	w := Waiter{Target: t.progress.Queue, Until: Turns{Apply: t.progress.Index}}
	if !t.committed() {
		w.Until.Commit = t.progress.Index
	}
	return w
}

func timer(ctx workflow.Context, d time.Duration, summary string) workflow.Future {
	return workflow.NewTimerWithOptions(ctx, d, workflow.TimerOptions{Summary: summary})
}

func (t *transaction) result() (Progress, error) {
	f := t.progress.Failure
	switch {
	case f == nil:
		return t.progress, nil
	case t.canceled.Err() != nil && t.progress.Phase == Abort:
		return Progress{}, temporal.NewCanceledError(t.progress)
	default:
		return Progress{}, temporal.NewNonRetryableApplicationError(
			fmt.Sprintf("transaction %d %s: %s", t.progress.Index, t.progress.Status, f.Text), f.Code, nil, t.progress)
	}
}

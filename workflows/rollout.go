package workflows

import (
	"cmp"
	"fmt"
	"time"

	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/lockstep-config/lockstep/change"
)

// RolloutName is the name of the Rollout workflow.
const RolloutName = "Rollout"

// The activities of a Rollout workflow.
const (
	BeginRollout Activity = "BeginRollout"
	DriveRollout Activity = "DriveRollout"
	AbortRollout Activity = "AbortRollout"
)

// RolloutStep is the input of those activities.
type RolloutStep struct {
	Name string `json:"name"`
	// Request is the workflow's own input, for BeginRollout.
	Request *change.Request `json:"request,omitempty"`
	// Started is the transaction that the workflow has started last.
	Started string `json:"started,omitempty"`
}

// RolloutProgress is where a rollout stands. The activities return it, as do the workflow and its query "status".
// It holds no configuration, and nothing that a check has read.
type RolloutProgress struct {
	Status change.RolloutStatus `json:"status"`
	// Batch is the one in hand, from 1.
	Batch   int    `json:"batch"`
	Batches int    `json:"batches"`
	Summary string `json:"summary"`

	// Start is the transaction to start as a child, and Label the line that the Temporal UI shows for it.
	Start string `json:"start,omitempty"`
	Label string `json:"label,omitempty"`
	// Rest is set if nothing happens until somebody acts or, unless that is zero, WakeIn has passed.
	Rest   bool          `json:"rest,omitempty"`
	WakeIn time.Duration `json:"wake_in,omitempty"`
}

// RolloutSummary returns the line that the Temporal UI shows for a rollout, in Markdown.
func RolloutSummary(message string, batches int) string {
	return fitSummary(fmt.Sprintf("%.100s (batches: %d)", cmp.Or(message, "rollout"), batches))
}

// Rollout sends a request out in waves, each batch as a child Transaction. Its ID is the rollout's name. It fails with an
// application error, whose type is the rollout's status, unless that is complete. Canceling it aborts the rollout.
func Rollout(ctx workflow.Context, in Input) (RolloutProgress, error) {
	r := &rollout{
		step:     RolloutStep{Name: workflow.GetInfo(ctx).WorkflowExecution.ID},
		canceled: ctx,
		changed:  workflow.GetSignalChannel(ctx, ChangedSignal),
	}
	if err := workflow.SetQueryHandler(ctx, StatusQuery, func() (RolloutProgress, error) { return r.progress, nil }); err != nil {
		return RolloutProgress{}, err
	}
	ctx, _ = workflow.NewDisconnectedContext(ctx)
	if err := r.run(ctx, in); err != nil {
		return RolloutProgress{}, err
	}
	if r.progress.Status != change.RolloutComplete {
		return RolloutProgress{}, temporal.NewNonRetryableApplicationError(r.progress.Summary, string(r.progress.Status), nil, r.progress)
	}
	return r.progress, nil
}

type rollout struct {
	step     RolloutStep
	canceled workflow.Context
	aborted  bool
	changed  workflow.ReceiveChannel
	progress RolloutProgress
}

func (r *rollout) run(ctx workflow.Context, in Input) error {
	if in.Request != nil {
		begin := RolloutStep{Name: r.step.Name, Request: in.Request}
		if err := ordinary(ctx, BeginRollout, workHeartbeat, "Validate the whole change", begin).Get(ctx, &r.progress); err != nil {
			return err
		}
	}
	for {
		if err := r.drive(ctx); err != nil || r.progress.Status.Ended() && r.changed.Len() == 0 {
			return err
		}
		switch {
		case r.progress.Start != "":
			r.start(ctx)
		case r.progress.Rest:
			r.rest(ctx)
		}
		if historyIsLong(ctx) && !r.toAbort() {
			return workflow.NewContinueAsNewError(ctx, RolloutName, Input{})
		}
	}
}

func (r *rollout) toAbort() bool { return r.canceled.Err() != nil && !r.aborted }

// drive lets the rollout run until the workflow has something to do, and takes the activity's word for where it stands.
func (r *rollout) drive(ctx workflow.Context) error {
	// The activity sees whatever the signals so far were about.
	for r.changed.ReceiveAsync(nil) {
	}
	driving := ordinary(ctx, DriveRollout, workHeartbeat, "Send, check and confirm", r.step)
	if err := workflow.Await(ctx, func() bool { return driving.IsReady() || r.toAbort() }); err != nil {
		return err
	}
	aborts := r.toAbort()
	if aborts {
		r.aborted = true
		if err := local(ctx, AbortRollout, r.step).Get(ctx, nil); err != nil {
			return err
		}
	}
	var next RolloutProgress
	if err := driving.Get(ctx, &next); err != nil {
		return err
	}
	r.progress = next
	r.progress.Rest = next.Rest && !aborts // It may have come to rest before the abort.
	workflow.SetCurrentDetails(ctx, fmt.Sprintf("**Batch %d of %d**\n\n%s", next.Batch, next.Batches, literal(next.Summary)))
	return nil
}

// start leaves the transaction to itself: it must finish whatever becomes of this workflow.
func (r *rollout) start(ctx workflow.Context) {
	r.step.Started = r.progress.Start
	child := workflow.ExecuteChildWorkflow(workflow.WithChildOptions(ctx, workflow.ChildWorkflowOptions{
		WorkflowID: r.progress.Start, WorkflowTaskTimeout: TaskTimeout, ParentClosePolicy: enumspb.PARENT_CLOSE_POLICY_ABANDON,
		StaticSummary: r.progress.Label, StaticDetails: Details,
	}), TransactionName, Input{})
	_ = child.GetChildWorkflowExecution().Get(ctx, nil) // It is running already, or else the next activity asks for it again.
}

func (r *rollout) rest(ctx workflow.Context) {
	ctx, stop := workflow.WithCancel(ctx)
	defer stop()
	next := workflow.NewSelector(ctx).AddReceive(r.changed, func(workflow.ReceiveChannel, bool) {})
	next.AddFuture(timer(ctx, cmp.Or(r.progress.WakeIn, recheck), "Wait: "+string(r.progress.Status)), func(workflow.Future) {})
	if !r.aborted {
		next.AddReceive(r.canceled.Done(), func(workflow.ReceiveChannel, bool) {})
	}
	next.Select(ctx)
}

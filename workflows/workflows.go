// Package workflows holds Lockstep's Temporal workflows, with their inputs and results.
//
// The store holds the truth, and a workflow only drives it: each activity says where things stand, and the
// workflow picks the next one. So any of them can be terminated, reset or lost, and started again.
// Importing this package links no server and no database driver.
package workflows

import (
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"
)

// TaskQueue is where every node takes its workflows from.
const TaskQueue = "lockstep"

// TaskTimeout is how long a crashed node keeps a workflow from moving. Start workflows with it.
const TaskTimeout = 5 * time.Second

// The names of the workflows.
const (
	TransactionName = "Transaction"
	TargetName      = "Target"
	MastershipName  = "Mastership"
)

// Activity is the name of an activity.
type Activity string

// The activities. The first five are the phases of a transaction.
const (
	Initialize Activity = "Initialize"
	Validate   Activity = "Validate"
	Commit     Activity = "Commit"
	Apply      Activity = "Apply"
	Abort      Activity = "Abort"
	Enqueue    Activity = "Enqueue"
	GiveTurns  Activity = "GiveTurns"
	Master     Activity = "Master"
)

// Registry is a worker or a replayer.
type Registry interface {
	RegisterWorkflowWithOptions(w any, options workflow.RegisterOptions)
}

var _ Registry = worker.WorkflowReplayer(nil)

// Register adds every workflow.
func Register(r Registry) {
	r.RegisterWorkflowWithOptions(Transaction, workflow.RegisterOptions{Name: TransactionName})
	r.RegisterWorkflowWithOptions(Target, workflow.RegisterOptions{Name: TargetName})
	r.RegisterWorkflowWithOptions(Candidate, workflow.RegisterOptions{Name: CandidateName})
	r.RegisterWorkflowWithOptions(Rollout, workflow.RegisterOptions{Name: RolloutName})
	r.RegisterWorkflowWithOptions(Mastership, workflow.RegisterOptions{Name: MastershipName})
}

const (
	// forever stands in where Temporal insists on a timeout.
	forever = 10 * 365 * 24 * time.Hour
	// workHeartbeat notices a node that died while it computed.
	workHeartbeat = 10 * time.Second
	// waitHeartbeat is longer, since a heartbeat is a database write and a thousand activities may be waiting.
	// A transaction that could move is woken by a signal long before.
	waitHeartbeat = time.Minute
	// maxHistory is the number of events after which a workflow continues as new.
	maxHistory = 500
)

func retryWithoutEnd() *temporal.RetryPolicy {
	return &temporal.RetryPolicy{InitialInterval: 100 * time.Millisecond, MaximumInterval: 2 * time.Second}
}

// local runs an activity inside the workflow task, which costs no round trip through Temporal.
func local[In any](ctx workflow.Context, name Activity, in In) workflow.Future {
	return workflow.ExecuteLocalActivity(workflow.WithLocalActivityOptions(ctx, workflow.LocalActivityOptions{
		ScheduleToCloseTimeout: forever,
		StartToCloseTimeout:    time.Hour,
		RetryPolicy:            retryWithoutEnd(),
		Summary:                string(name),
	}), string(name), in)
}

// ordinary runs an activity that may take long.
func ordinary[In any](ctx workflow.Context, name Activity, heartbeat time.Duration, summary string, in In) workflow.Future {
	return workflow.ExecuteActivity(workflow.WithActivityOptions(ctx, workflow.ActivityOptions{
		StartToCloseTimeout: forever,
		HeartbeatTimeout:    heartbeat,
		RetryPolicy:         retryWithoutEnd(),
		Summary:             summary,
	}), string(name), in)
}

func historyIsLong(ctx workflow.Context) bool {
	info := workflow.GetInfo(ctx)
	return info.GetContinueAsNewSuggested() || info.GetCurrentHistoryLength() > maxHistory
}

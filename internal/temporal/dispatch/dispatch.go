// Package dispatch starts and signals Lockstep's workflows, and resumes unfinished work from the store:
// after a crash, a terminate, a reset, or the loss of Temporal's database.
package dispatch

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/client"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/workflows"
)

// Dispatcher is safe for concurrent use.
type Dispatcher struct {
	temporal client.Client
	store    *store.Store
	log      *slog.Logger

	mu sync.Mutex
	// told holds, for each target, how far this node has asked its workflow to give turns.
	told map[change.Target]workflows.Turns
}

// New returns a dispatcher.
func New(temporal client.Client, st *store.Store, log *slog.Logger) *Dispatcher {
	return &Dispatcher{temporal: temporal, store: st, log: log, told: map[change.Target]workflows.Turns{}}
}

func options(id, summary string) client.StartWorkflowOptions {
	return client.StartWorkflowOptions{
		ID:                  id,
		TaskQueue:           workflows.TaskQueue,
		WorkflowTaskTimeout: workflows.TaskTimeout,
		StaticSummary:       summary,
	}
}

// Start starts the workflow of a stored submission, on this node if it can. One that is running is left alone.
func (d *Dispatcher) Start(ctx context.Context, sub store.Submission) error {
	return d.start(ctx, sub.ID, workflows.Summary(sub.Request.Kind(), sub.Targets, sub.Request.Message))
}

func (d *Dispatcher) start(ctx context.Context, id, summary string) error {
	o := options(id, summary)
	o.EnableEagerStart, o.StaticDetails = true, workflows.Details
	_, err := d.temporal.ExecuteWorkflow(ctx, o, workflows.TransactionName, workflows.Input{})
	return err
}

// resume starts the workflow of a logged transaction again, unless it is running or the transaction has ended.
func (d *Dispatcher) resume(ctx context.Context, i rules.Index) error {
	e, err := d.store.Entry(ctx, i)
	if err != nil || e.Status.Ended() {
		return err
	}
	return d.start(ctx, e.ID, workflows.Summary(e.Kind, e.Targets, e.Message))
}

// Wake tells a transaction's workflow to look at the store again, and starts it if it has vanished.
func (d *Dispatcher) Wake(ctx context.Context, i rules.Index) error {
	var id string
	if err := d.store.Step(ctx, func(st *store.State) error {
		if tx := st.Transaction(i); tx != nil {
			id = tx.ID
		}
		return nil
	}); err != nil || id == "" {
		return err
	}
	err := d.temporal.SignalWorkflow(ctx, id, "", workflows.TurnSignal, nil)
	if _, vanished := errors.AsType[*serviceerror.NotFound](err); vanished {
		return d.resume(ctx, i)
	}
	return err
}

// Enqueue brings a waiter to a target's workflow, and starts that if need be. One signal speaks for all that are in the
// target's queue by then, so a burst of waiters costs few. Should the workflow vanish with them, the sweep starts it again.
func (d *Dispatcher) Enqueue(ctx context.Context, w workflows.Waiter) error {
	d.mu.Lock()
	told := d.told[w.Target]
	d.mu.Unlock()
	if !w.Stalled && w.Until.Commit <= told.Commit && w.Until.Apply <= told.Apply {
		return nil
	}
	if err := d.store.Step(ctx, func(st *store.State) error {
		if w.Until.Apply = st.Target(w.Target).Proposed; w.Until.Commit != 0 {
			w.Until.Commit = w.Until.Apply
		}
		return nil
	}); err != nil {
		return err
	}
	if err := d.signal(ctx, w); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.told[w.Target] = workflows.Turns{Commit: max(told.Commit, w.Until.Commit), Apply: w.Until.Apply}
	return nil
}

func (d *Dispatcher) signal(ctx context.Context, w workflows.Waiter) error {
	id := workflows.TargetID(w.Target)
	_, err := d.temporal.SignalWithStartWorkflow(ctx, id, workflows.WaitSignal, w,
		options(id, "Gives a target's proposals their turns"), workflows.TargetName, workflows.Queue{Target: w.Target})
	return err
}

// StartMastership starts a node's Mastership workflow, in place of any that an earlier run of the node left.
func (d *Dispatcher) StartMastership(ctx context.Context, node workflows.Node) error {
	o := options(node.MastershipID(), "Owns a node's connections to devices")
	o.WorkflowIDConflictPolicy = enumspb.WORKFLOW_ID_CONFLICT_POLICY_TERMINATE_EXISTING
	o.EnableEagerStart = true
	_, err := d.temporal.ExecuteWorkflow(ctx, o, workflows.MastershipName, node)
	return err
}

package chaos_test

import (
	"context"
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	commonpb "go.temporal.io/api/common/v1"
	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
	"github.com/lockstep-config/lockstep/workflows"
)

// fault is one kind of trouble. Its strike reports whether it found something to hit.
type fault struct {
	name   string
	strike func(*mathrand.Rand) bool
}

func always(name string, strike func(*mathrand.Rand)) fault {
	return fault{name, func(random *mathrand.Rand) bool {
		strike(random)
		return true
	}}
}

func (r *run) deviceFaults() []fault {
	injectAmong := func(targets []change.Target, name string, faults ...simulator.Fault) fault {
		return always(name, func(random *mathrand.Rand) {
			device := r.device(pick(random, targets))
			for _, f := range faults {
				require.NoError(r, device.Inject(f))
			}
		})
	}
	inject := func(name string, faults ...simulator.Fault) fault { return injectAmong(r.targets, name, faults...) }
	refuse, applyThenFail := simulator.Fault{Kind: simulator.Refuse, Count: 1}, simulator.Fault{Kind: simulator.ApplyThenFail, Count: 1}
	return []fault{
		inject("device refuses", refuse),
		inject("device applies and refuses", applyThenFail),
		inject("device refuses the undo too", applyThenFail, refuse),
		inject("device applies and loses the answer", simulator.Fault{Kind: simulator.ApplyThenFail, Count: 1, Code: codes.Unavailable}),
		inject("device hangs", simulator.Fault{Kind: simulator.Hang, Count: 1}),
		injectAmong(r.locking, "device refuses at validation", refuse),
		injectAmong(r.locking, "device validates, and then refuses", simulator.Fault{Kind: simulator.RefuseCommit, Count: 1}),
		injectAmong(r.locking, "device hangs in validation", simulator.Fault{Kind: simulator.HangValidation, Count: 1}),
		{"somebody locks a device", func(random *mathrand.Rand) bool {
			device := r.device(pick(random, r.locking))
			if device.Lock() != nil {
				return false
			}
			time.AfterFunc(time.Duration(random.IntN(2500))*time.Millisecond, device.Unlock)
			return true
		}},
		always("device goes offline", func(random *mathrand.Rand) {
			device := r.device(pick(random, r.targets))
			device.Offline()
			time.AfterFunc(time.Duration(random.IntN(1500))*time.Millisecond, device.Online)
		}),
		always("device restarts empty", func(random *mathrand.Rand) { r.device(pick(random, r.volatile)).RestartEmpty() }),
	}
}

// interference is what an operator does to a workflow in Temporal.
type interference func(context.Context, client.Client, *commonpb.WorkflowExecution, *mathrand.Rand) error

func terminate(ctx context.Context, c client.Client, w *commonpb.WorkflowExecution, _ *mathrand.Rand) error {
	return c.TerminateWorkflow(ctx, w.WorkflowId, w.RunId, "chaos")
}

// cancelWorkflow first asks whether the workflow runs, since Temporal accepts the request either way.
func cancelWorkflow(ctx context.Context, c client.Client, w *commonpb.WorkflowExecution, _ *mathrand.Rand) error {
	described, err := c.DescribeWorkflowExecution(ctx, w.WorkflowId, w.RunId)
	if status := described.GetWorkflowExecutionInfo().GetStatus(); status != enumspb.WORKFLOW_EXECUTION_STATUS_RUNNING {
		return fmt.Errorf("it is %s: %w", status, err)
	}
	return c.CancelWorkflow(ctx, w.WorkflowId, w.RunId)
}

// reset goes back to any of the workflow's tasks.
func reset(ctx context.Context, c client.Client, w *commonpb.WorkflowExecution, random *mathrand.Rand) error {
	var tasks []int64
	for events := c.GetWorkflowHistory(ctx, w.WorkflowId, w.RunId, false, enumspb.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT); events.HasNext(); {
		e, err := events.Next()
		if err != nil {
			return err
		}
		if e.EventType == enumspb.EVENT_TYPE_WORKFLOW_TASK_COMPLETED {
			tasks = append(tasks, e.EventId)
		}
	}
	if len(tasks) == 0 {
		return fmt.Errorf("%s has finished no task", w.WorkflowId)
	}
	_, err := c.ResetWorkflowExecution(ctx, &workflowservice.ResetWorkflowExecutionRequest{
		Namespace: client.DefaultNamespace, WorkflowExecution: w, Reason: "chaos", WorkflowTaskFinishEventId: pick(random, tasks), RequestId: rand.Text(),
	})
	return err
}

// interfere looks for a workflow of this type and status for a while, and reports whether it hit one.
func (r *run) interfere(random *mathrand.Rand, with interference, workflow, status string, patience time.Duration) bool {
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	c, err := client.NewLazyClient(client.Options{HostPort: r.nodes[0].Addresses().Temporal, Logger: silence()})
	require.NoError(r, err)
	defer c.Close()
	query := fmt.Sprintf("WorkflowType = %q AND ExecutionStatus = %q", workflow, status)
	for ; ctx.Err() == nil; pause.For(ctx, 150*time.Millisecond) {
		list, err := c.ListWorkflow(ctx, &workflowservice.ListWorkflowExecutionsRequest{Query: query, PageSize: 50})
		if err == nil && len(list.Executions) > 0 && with(ctx, c, pick(random, list.Executions).Execution, random) == nil {
			return true
		}
	}
	return false
}

// whileQueued makes two changes wait for a device, so that there are workflows to hit.
func (r *run) whileQueued(random *mathrand.Rand, do func() bool) bool {
	name := pick(random, r.targets)
	r.device(name).Offline()
	defer r.device(name).Online()
	// They do not commit behind a rollout's batch, which now waits for the device too.
	ctx, cancel := context.WithTimeout(r.Context(), 500*time.Millisecond)
	defer cancel()
	for range 2 {
		r.apply(ctx, random, r.plainChange(change.Serializable, name), chaos.Committed)
	}
	return do()
}

// whileOpen keeps a candidate open, and requires that it can be closed afterwards.
func (r *run) whileOpen(random *mathrand.Rand, do func() bool) bool {
	ctx, cancel := context.WithTimeout(r.Context(), testbed.Patience)
	defer cancel()
	hit, _ := ask(ctx, pick(random, r.nodes), func(ctx context.Context, c *starter.Client) (bool, error) { // An outage only makes the fault miss.
		candidate, err := c.Begin(ctx, "chaos")
		if err != nil {
			return false, err
		}
		hit, aborted := do(), candidate.Abort(ctx) // Canceling its workflow has aborted it already.
		open, err := c.Candidates(ctx)
		assert.False(r, slices.ContainsFunc(open, func(o starter.CandidateInfo) bool { return o.ID == candidate.ID }), "it stays open: %v", aborted)
		return hit, err
	})
	return hit
}

func (r *run) workflowFaults() []fault {
	const patience = 3 * time.Second
	faults := []fault{{"reset a finished Transaction", func(random *mathrand.Rand) bool {
		return r.interfere(random, reset, workflows.TransactionName, "Completed", patience)
	}}}
	for n, with := range []interference{terminate, cancelWorkflow, reset} {
		verb := []string{"terminate ", "cancel ", "reset "}[n]
		for _, workflow := range []string{workflows.TransactionName, workflows.TargetName} {
			faults = append(faults, fault{verb + workflow, func(random *mathrand.Rand) bool {
				return r.whileQueued(random, func() bool { return r.interfere(random, with, workflow, "Running", patience) })
			}})
		}
		faults = append(faults, fault{verb + workflows.MastershipName, func(random *mathrand.Rand) bool {
			return r.interfere(random, with, workflows.MastershipName, "Running", patience)
		}}, fault{verb + workflows.RolloutName, func(random *mathrand.Rand) bool {
			return r.whileRolling(random, func() bool { return r.interfere(random, with, workflows.RolloutName, "Running", patience) })
		}}, fault{verb + workflows.CandidateName, func(random *mathrand.Rand) bool {
			return r.whileOpen(random, func() bool { return r.interfere(random, with, workflows.CandidateName, "Running", patience) })
		}})
	}
	return faults
}

// awaitProgress waits for some more transactions, but not so long that no fault would strike during a recovery.
func (r *run) awaitProgress(transactions int) {
	ctx, cancel := context.WithTimeout(r.Context(), time.Duration(transactions)*100*time.Millisecond)
	defer cancel()
	for goal := r.newest.Load() + uint64(transactions); r.newest.Load() < goal && ctx.Err() == nil; {
		pause.For(ctx, 5*time.Millisecond)
	}
}

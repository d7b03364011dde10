package activities

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/temporal"

	"github.com/lockstep-config/lockstep/internal/device/master"
)

// heartbeatPatience bounds one heartbeat of the mastership activity. One that fails is simply followed by the next.
const heartbeatPatience = 10 * time.Second

// Master owns the connections to this node's share of the targets, until its workflow ends or the node stops.
//
// They outlive any absence of Temporal. So the activity sends its own heartbeats, since the SDK cancels an activity
// whose heartbeat is late, and an attempt that follows a timeout takes the connections over as they are.
func (a *Activities) Master(ctx context.Context) error {
	info := activity.GetInfo(ctx)
	t := a.tenures.join(a.Fleet, info.WorkflowExecution.RunID)
	attempt := t.attempts.Add(1)
	tick := time.NewTicker(heartbeatEvery)
	defer tick.Stop()
	for {
		select {
		case <-t.done:
			return nil
		case <-tick.C:
		}
		if t.attempts.Load() != attempt {
			return errors.New("a later attempt has taken over")
		}
		if err := dismissal(ctx, info); err != nil && t.attempts.Load() == attempt {
			t.stop()
			<-t.done
			return err
		}
	}
}

// dismissal sends a heartbeat, and returns an error only if Temporal answers that the activity is to end.
func dismissal(ctx context.Context, info activity.Info) error {
	client := activity.GetClient(ctx)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), heartbeatPatience)
	defer cancel()
	err := client.RecordActivityHeartbeat(ctx, info.TaskToken)
	if temporal.IsCanceledError(err) || errors.Is(err, activity.ErrActivityPaused) || errors.Is(err, activity.ErrActivityReset) {
		return err
	}
	if !isNotFound(err) {
		return nil
	}
	// Either the workflow has ended, or this attempt has timed out and the next is on its way.
	run, describing := client.DescribeWorkflowExecution(ctx, info.WorkflowExecution.ID, info.WorkflowExecution.RunID)
	if isNotFound(describing) || describing == nil && run.GetWorkflowExecutionInfo().GetStatus() != enumspb.WORKFLOW_EXECUTION_STATUS_RUNNING {
		return err
	}
	return nil
}

func isNotFound(err error) bool {
	_, is := errors.AsType[*serviceerror.NotFound](err)
	return is
}

// tenure is the fleet at work for one run of the Mastership workflow.
type tenure struct {
	run      string
	attempts atomic.Int64
	stop     context.CancelFunc
	done     chan struct{}
}

// tenures knows the tenure in progress, if there is one.
type tenures struct {
	mu      sync.Mutex
	current *tenure
}

// join returns the tenure of a run. A new one ends the one before it.
func (ts *tenures) join(fleet *master.Fleet, run string) *tenure {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if ts.current != nil && ts.current.run == run {
		return ts.current
	}
	ctx, stop := context.WithCancel(context.Background())
	t := &tenure{run: run, stop: stop, done: make(chan struct{})}
	ts.current = t
	go func() {
		defer close(t.done)
		defer stop()
		fleet.Run(ctx)
		ts.mu.Lock()
		defer ts.mu.Unlock()
		if ts.current == t {
			ts.current = nil
		}
	}()
	return t
}

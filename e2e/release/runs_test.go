package release_test

import (
	"fmt"
	"slices"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/client"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/workflows"
)

// runs holds the run ID of each workflow that is in flight.
type runs map[string]string

// inFlight waits until each workflow has done some work and rests, so that the next release has a history to replay.
func (w *work) inFlight(temporal client.Client) runs {
	all := runs{}
	for _, id := range []string{"sending", "queued", "behind", "inline", "pending", workflows.CandidateID(w.candidate), workflows.TargetID("away")} {
		all[id] = w.resting(temporal, id)
	}
	return all
}

func (w *work) resting(temporal client.Client, id string) (run string) {
	testbed.Eventually(w, func() error {
		described, err := temporal.DescribeWorkflowExecution(w.Context(), id, "")
		if err != nil {
			return fmt.Errorf("%s: %w", id, err)
		}
		info := described.GetWorkflowExecutionInfo()
		if run = info.GetExecution().GetRunId(); info.GetStatus() != enumspb.WORKFLOW_EXECUTION_STATUS_RUNNING || described.GetPendingWorkflowTask() != nil {
			return fmt.Errorf("%s does not rest: %v", id, described)
		}
		return nil
	})
	return run
}

// requireEnded requires that each of these very runs has come to its own end, and that no other has taken its place.
// The sweep would finish the work either way, and so hide a history that does not replay.
func (w *work) requireEnded(temporal client.Client, all runs) {
	for id, run := range all {
		want := enumspb.WORKFLOW_EXECUTION_STATUS_COMPLETED
		if id == "lapsing" {
			want = enumspb.WORKFLOW_EXECUTION_STATUS_FAILED // as its transaction has
		}
		testbed.Eventually(w, func() error {
			w.requireNoFailedTask(temporal, id, run)
			described, err := temporal.DescribeWorkflowExecution(w.Context(), id, "")
			require.NoError(w, err, id)
			latest := described.GetWorkflowExecutionInfo()
			if latest.GetStatus() == enumspb.WORKFLOW_EXECUTION_STATUS_RUNNING {
				return fmt.Errorf("%s still runs", id)
			}
			assert.Equal(w, run, latest.GetExecution().GetRunId(), id)
			assert.Equal(w, want, latest.GetStatus(), id)
			return nil
		})
	}
}

func (w *work) requireNoFailedTask(temporal client.Client, id, run string) {
	faults := []enumspb.WorkflowTaskFailedCause{
		enumspb.WORKFLOW_TASK_FAILED_CAUSE_NON_DETERMINISTIC_ERROR, enumspb.WORKFLOW_TASK_FAILED_CAUSE_WORKFLOW_WORKER_UNHANDLED_FAILURE,
	}
	for events := temporal.GetWorkflowHistory(w.Context(), id, run, false, enumspb.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT); events.HasNext(); {
		event, err := events.Next()
		require.NoError(w, err, id)
		failed := event.GetWorkflowTaskFailedEventAttributes()
		require.False(w, slices.Contains(faults, failed.GetCause()), "%s: %v", id, failed)
	}
}

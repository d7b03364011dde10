package scenario

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
	"github.com/lockstep-config/lockstep/workflows"
)

// TestLongQueue makes a Target workflow continue as new several times while it gives turns.
func TestLongQueue(t *testing.T) {
	t.Parallel()
	const waiting, path = 150, "/system/config/hostname"
	s := &story{t: t, Bed: testbed.New(t, testbed.Options{Targets: testbed.Targets("leaf1"), Config: fmt.Sprintf("limits: {waiting: %d}", waiting)})}
	s.start()
	s.do([]string{"offline", "leaf1"})
	s.do([]string{"expect", "target", "leaf1", "unreachable"})
	submit := func(n int) error {
		_, err := s.client.Apply(t.Context(), change.Request{Changes: map[change.Target]change.Change{
			"leaf1": {Update: change.Assignments{{Path: path, Value: json.RawMessage(fmt.Sprintf(`"h%d"`, n))}}},
		}}, starter.UntilCommitted(), starter.WithID(fmt.Sprint("h", n)))
		return err
	}
	var values []string
	for n := 1; n <= waiting; n++ {
		require.NoError(t, submit(n))
		values = append(values, fmt.Sprint("h", n))
	}
	require.Equal(t, codes.ResourceExhausted, status.Code(submit(waiting+1)))

	c := s.temporal()
	defer c.Close()
	id := workflows.TargetID("leaf1")
	s.do([]string{"expect", "listed", "LockstepStatus = 'committed' AND WorkflowId = 'h150'", "h150"})
	s.do([]string{"online", "leaf1"})
	s.do([]string{"expect", "workflow", values[waiting-1], "Completed"})
	s.do(append([]string{"expect", "sent", "leaf1", path}, values...))
	s.do([]string{"expect", "workflow", id, "Completed"})

	// The last run was not started afresh by the sweep: it came down from the first, and knows of the last waiter.
	started := s.history(c, id, "").GetEvents()[0].GetWorkflowExecutionStartedEventAttributes()
	require.NotEmpty(t, started.GetContinuedExecutionRunId())
	var queue workflows.Queue
	require.NoError(t, json.Unmarshal(started.GetInput().GetPayloads()[0].GetData(), &queue))
	require.EqualValues(t, waiting, queue.Last.Apply)
	s.replayAll()
}

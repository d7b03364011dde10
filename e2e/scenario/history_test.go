package scenario

import (
	"encoding/json"
	"errors"
	"flag"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/stretchr/testify/require"
	enumspb "go.temporal.io/api/enums/v1"
	historypb "go.temporal.io/api/history/v1"
	"go.temporal.io/api/temporalproto"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/log"
	"go.temporal.io/sdk/worker"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/workflows"
)

var recording = flag.Bool("record", false, "save the histories that the stories name, beside those already recorded")

func quiet() log.Logger { return log.NewStructuredLogger(slog.New(slog.DiscardHandler)) }

func (s *story) temporal() client.Client {
	c, err := client.Dial(client.Options{HostPort: s.Addresses().Temporal, Logger: quiet()})
	require.NoError(s.t, err)
	return c
}

func (s *story) checkWorkflow(id, want string) error {
	c := s.temporal()
	defer c.Close()
	described, err := c.DescribeWorkflowExecution(s.t.Context(), id, "")
	if err != nil {
		return err
	}
	return is(described.GetWorkflowExecutionInfo().GetStatus().String(), want)
}

func (s *story) checkListed(query string, want []string) error {
	var listed []struct{ Execution struct{ WorkflowID string } }
	if err := json.Unmarshal([]byte(s.run([]string{"temporal", "workflow", "list", "-o", "json", "-q", query}).Stdout), &listed); err != nil {
		return err
	}
	var ids []string
	for _, w := range listed {
		ids = append(ids, w.Execution.WorkflowID)
	}
	return is(strings.Join(ids, " "), strings.Join(want, " "))
}

func (s *story) history(c client.Client, id, run string) *historypb.History {
	history := &historypb.History{}
	for events := c.GetWorkflowHistory(s.t.Context(), id, run, false, enumspb.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT); events.HasNext(); {
		event, err := events.Next()
		require.NoError(s.t, err)
		history.Events = append(history.Events, event)
	}
	return history
}

func (s *story) replayAll() {
	c := s.temporal()
	defer c.Close()
	listed, err := c.ListWorkflow(s.t.Context(), &workflowservice.ListWorkflowExecutionsRequest{})
	require.NoError(s.t, err)
	replayer := worker.NewWorkflowReplayer()
	workflows.Register(replayer)
	for _, w := range listed.GetExecutions() {
		id := w.GetExecution().GetWorkflowId()
		// One that has not had its first task has nothing to replay.
		if history := s.history(c, id, w.GetExecution().GetRunId()); len(history.Events) > 4 {
			require.NoError(s.t, replayer.ReplayWorkflowHistory(quiet(), history), id)
		}
	}
}

// record never overwrites a history: those of a release must keep replaying.
func (s *story) record(name, id string) {
	if !*recording {
		return
	}
	c := s.temporal()
	defer c.Close()
	text, err := temporalproto.CustomJSONMarshalOptions{Indent: " "}.Marshal(s.history(c, id, ""))
	require.NoError(s.t, err)
	host, err := os.Hostname()
	require.NoError(s.t, err)
	text = regexp.MustCompile(`(["@])`+regexp.QuoteMeta(host)+`([":@])`).ReplaceAll(text, []byte("${1}host${2}"))
	dir := filepath.Join(sharedtest.Root(), "workflows", "testdata", time.Now().Format(time.DateOnly))
	require.NoError(s.t, os.MkdirAll(dir, 0o755))
	file, err := os.OpenFile(filepath.Join(dir, name+".json"), os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o644)
	require.NoError(s.t, err)
	_, err = file.Write(text)
	require.NoError(s.t, errors.Join(err, file.Close()))
}

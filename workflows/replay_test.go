package workflows_test

import (
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/log"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/lockstep-config/lockstep/workflows"
)

func quiet() log.Logger { return log.NewStructuredLogger(slog.New(slog.DiscardHandler)) }

func histories(t *testing.T, pattern string) []string {
	files, err := filepath.Glob(filepath.Join("testdata", "*", pattern))
	require.NoError(t, err)
	require.NotEmpty(t, files, `"make histories" records them`)
	return files
}

// TestReplay holds the workflows against every history ever recorded. If it fails, transactions that are
// in flight during an upgrade would too: guard the change with workflow.GetVersion.
func TestReplay(t *testing.T) {
	replayer := worker.NewWorkflowReplayer()
	workflows.Register(replayer)
	for _, file := range histories(t, "*.json") {
		require.NoError(t, replayer.ReplayWorkflowHistoryFromJSONFile(quiet(), file), file)
	}
}

func TestReplayNoticesAChangedWorkflow(t *testing.T) {
	replayer := worker.NewWorkflowReplayer()
	replayer.RegisterWorkflowWithOptions(func(ctx workflow.Context, in workflows.Input) (workflows.Progress, error) {
		workflow.NewTimer(ctx, workflows.TaskTimeout)
		return workflows.Transaction(ctx, in)
	}, workflow.RegisterOptions{Name: workflows.TransactionName})
	require.Error(t, replayer.ReplayWorkflowHistoryFromJSONFile(quiet(), histories(t, "waited-for-a-device.json")[0]))
}

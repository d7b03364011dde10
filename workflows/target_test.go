package workflows_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/converter"
	"go.temporal.io/sdk/testsuite"
	"go.temporal.io/sdk/workflow"

	"github.com/lockstep-config/lockstep/workflows"
)

// A real server cannot be made to deliver signals at just this moment, so the SDK's test environment stands in for it.
func TestTargetHandsOnSignalsThatArriveAsItContinuesAsNew(t *testing.T) {
	var suite testsuite.WorkflowTestSuite
	suite.SetLogger(quiet())
	env := suite.NewTestWorkflowEnvironment()
	env.RegisterActivityWithOptions(func(ctx context.Context, _ workflows.Queue) (workflows.Turns, error) {
		return workflows.Turns{}, activity.ErrResultPending
	}, activity.RegisterOptions{Name: string(workflows.GiveTurns)})
	env.RegisterDelayedCallback(func() {
		env.SetContinueAsNewSuggested(true)
		env.SignalWorkflowSkippingWorkflowTask(workflows.WaitSignal, workflows.Waiter{Until: workflows.Turns{Commit: 7, Apply: 7}})
		env.SignalWorkflow(workflows.WaitSignal, workflows.Waiter{Until: workflows.Turns{Apply: 9}})
	}, time.Millisecond)
	env.ExecuteWorkflow(workflows.Target, workflows.Queue{Target: "leaf1", Last: workflows.Turns{Apply: 3}})

	next, ok := errors.AsType[*workflow.ContinueAsNewError](env.GetWorkflowError())
	require.True(t, ok, "%v", env.GetWorkflowError())
	var q workflows.Queue
	require.NoError(t, converter.GetDefaultDataConverter().FromPayloads(next.Input, &q))
	require.Equal(t, workflows.Queue{Target: "leaf1", Last: workflows.Turns{Commit: 7, Apply: 9}}, q)
}

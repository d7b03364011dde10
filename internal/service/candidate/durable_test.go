package candidate_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/store/datadir"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
	"github.com/lockstep-config/lockstep/workflows"
)

func dialTemporal(t *testing.T, server *testbed.Server) client.Client {
	c, err := client.DialContext(t.Context(), client.Options{HostPort: server.Addresses().Temporal})
	require.NoError(t, err)
	t.Cleanup(c.Close)
	return c
}

// running waits until the candidate has a running workflow, other than the run given.
func running(t *testing.T, c client.Client, id, notRun string) (run client.WorkflowRun) {
	testbed.Eventually(t, func() error {
		described, err := c.DescribeWorkflow(t.Context(), workflows.CandidateID(id), "")
		if err != nil {
			return err
		}
		if described.Status != enumspb.WORKFLOW_EXECUTION_STATUS_RUNNING || described.WorkflowExecution.RunID == notRun {
			return errors.New("it is not running anew")
		}
		run = c.GetWorkflow(t.Context(), workflows.CandidateID(id), described.WorkflowExecution.RunID)
		return nil
	})
	return run
}

func TestACandidateOutlivesItsServerAndItsWorkflow(t *testing.T) {
	bed := testbed.Start(t, testbed.Options{Targets: testbed.Targets("leaf1")})
	u := dial(t, bed.Server)
	first := u.begin()
	first.set(x, "confidential")
	u.apply(set(x, domain, "later"))

	bed.Kill()
	files, err := filepath.Glob(datadir.Temporal(bed.Data()) + "*")
	require.NoError(t, err)
	for _, file := range files {
		require.NoError(t, os.Remove(file))
	}
	bed.Start()
	u, temporalClient := dial(t, bed.Server), dialTemporal(t, bed.Server)
	first.Candidate = u.Candidate(first.ID)
	first.sees(x, "confidential")
	assert.Empty(t, first.get(x, domain))
	second := u.begin()
	waiting := second.waitsFor(first, x, "other")

	run := running(t, temporalClient, first.ID, "")
	require.NoError(t, temporalClient.TerminateWorkflow(t.Context(), run.GetID(), run.GetRunID(), "a test"))
	run = running(t, temporalClient, first.ID, run.GetRunID())
	index := first.commit()
	lostTo(t, <-waiting, index)
	var standing workflows.Standing
	require.NoError(t, run.Get(t.Context(), &standing))
	assert.Equal(t, workflows.Standing{Owner: "anonymous", Status: "committed", Ended: true, Index: index, Writes: 1, Targets: []change.Target{x}}, standing)
	for events := temporalClient.GetWorkflowHistory(t.Context(), run.GetID(), run.GetRunID(), false, 0); events.HasNext(); {
		event, err := events.Next()
		require.NoError(t, err)
		assert.NotRegexp(t, "confidential|hostname", event.String())
	}

	t.Run("it continues as new, and a cancellation aborts it", func(t *testing.T) {
		c := u.begin()
		run := running(t, temporalClient, c.ID, "")
		testbed.Eventually(t, func() error {
			require.NoError(t, temporalClient.SignalWorkflow(t.Context(), run.GetID(), "", workflows.ChangedSignal, nil))
			described, err := temporalClient.DescribeWorkflow(t.Context(), run.GetID(), run.GetRunID())
			if err == nil && described.Status != enumspb.WORKFLOW_EXECUTION_STATUS_CONTINUED_AS_NEW {
				err = fmt.Errorf("it is %s", described.Status)
			}
			return err
		})
		require.NoError(t, temporalClient.CancelWorkflow(t.Context(), run.GetID(), ""))
		assert.True(t, temporal.IsCanceledError(run.Get(t.Context(), nil)))
		assert.ErrorContains(t, c.Write(t.Context(), set(x, domain, "a"), nil), "its workflow was canceled")
	})
	t.Run("it ends when the candidate expires", func(t *testing.T) {
		bed.Configure(testbed.Options{Targets: testbed.Targets("leaf1"), Config: "candidates: {idle: 2s}"})
		_, err := u.Reload(t.Context(), starter.ReloadOptions{})
		require.NoError(t, err)
		id := workflows.CandidateID(u.begin().ID)
		testbed.Eventually(t, func() error { return temporalClient.GetWorkflow(t.Context(), id, "").Get(t.Context(), &standing) })
		assert.Equal(t, "it expired after 2s without use", standing.Cause)
	})
}

func TestWaitsAcrossNodes(t *testing.T) {
	database := pgtest.Start(t).Database(t)
	bed := testbed.Start(t, testbed.Options{Targets: testbed.Targets("leaf1", "leaf2"), Flags: []string{"--store", database, "--name", "one"}})
	other := testbed.NewServer(t, "--config", bed.ConfigFile(), "--store", database, "--name", "two", "--temporal", bed.Addresses().Temporal)
	other.Start()
	one, two := dial(t, bed.Server), dial(t, other)

	t1, t2 := one.begin(), two.begin()
	t1.set(x, "a")
	t1.set(x, "b")
	waiting := t2.waitsFor(t1, x, "c")
	moved := session{two.Candidate(t1.ID), t}
	moved.sees(x, "b")
	winner := t1.commit()
	lostTo(t, <-waiting, winner)
	assert.Equal(t, winner, moved.commit())

	t1, t2 = one.begin(), two.begin()
	t1.set(x, "older")
	t2.set(y, "younger")
	waiting = t2.waitsFor(t1, x, "younger")
	t1.set(y, "older")
	assert.ErrorContains(t, <-waiting, "deadlock: it waited for "+t1.ID)
	t1.abort()

	// The older one waits at a node that dies. That wait must not cost the younger one its candidate.
	t1, t2 = two.begin(), one.begin()
	t1.set(x, "older")
	t2.set(y, "younger")
	waiting = t1.waitsFor(t2, y, "older")
	other.Kill()
	require.Error(t, <-waiting)
	t1.Candidate = one.Candidate(t1.ID)
	waiting = t2.waitsFor(t1, x, "younger")
	t1.abort()
	require.NoError(t, <-waiting)
}

package e2e

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/api/operatorservice/v1"
	"go.temporal.io/api/workflowservice/v1"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/temporal/embedded"
	"github.com/lockstep-config/lockstep/internal/temporal/remote"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
	"github.com/lockstep-config/lockstep/workflows"
)

// outsideTemporal is a real server, which a node reaches through a relay that can be paused.
type outsideTemporal struct {
	*remote.Client
	relay string
	// paused, while it is locked, keeps every byte from passing.
	paused sync.RWMutex
}

func startOutsideTemporal(t *testing.T) *outsideTemporal {
	silent := slog.New(slog.DiscardHandler)
	server, err := embedded.Start(t.Context(), embedded.Options{
		File: filepath.Join(t.TempDir(), "temporal.db"), Listen: "127.0.0.1:0",
		SearchAttributes: workflows.SearchAttributes(), Logger: silent,
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, server.Stop()) })
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, listener.Close()) })
	o := &outsideTemporal{relay: listener.Addr().String()}
	o.Client, err = remote.Dial(t.Context(), remote.Options{Address: server.Address(), Embedded: true, Logger: silent})
	require.NoError(t, err)
	t.Cleanup(o.Close)
	go func() {
		for node, err := listener.Accept(); err == nil; node, err = listener.Accept() {
			if behind, err := net.Dial("tcp", server.Address()); assert.NoError(t, err) {
				go o.pass(node, behind)
				go o.pass(behind, node)
			}
		}
	}()
	return o
}

func (o *outsideTemporal) pass(from, to net.Conn) {
	defer to.Close()
	buffer := make([]byte, 1<<15)
	for n, err := from.Read(buffer); err == nil; n, err = from.Read(buffer) {
		o.paused.RLock()
		_, _ = to.Write(buffer[:n]) // If it fails, the other direction ends both.
		o.paused.RUnlock()
	}
}

func TestANodeOutlivesTemporalsTroubles(t *testing.T) {
	t.Parallel()
	temporal := startOutsideTemporal(t)
	bed, client := startConnected(t, testbed.Options{Targets: testbed.Targets("leaf1"), Flags: []string{"--temporal", temporal.relay, "--name", "node"}})
	ctx, mastership := patientContext(t), workflows.Node("node").MastershipID()
	term := func() uint64 {
		targets, err := client.Targets(ctx)
		require.NoError(t, err)
		return targets[0].Term
	}
	first := term()

	t.Run("while it is paused, connections stay and an unconfirmed change is taken back", func(t *testing.T) {
		r := setRequest(domainPath, "risky", "leaf1")
		r.ConfirmWithin = change.Duration(6 * time.Second)
		tx, err := client.Apply(ctx, r)
		require.NoError(t, err)
		temporal.paused.Lock()
		defer temporal.paused.Unlock()
		_, err = client.Wait(ctx, tx.Index, starter.UntilEnded())
		require.ErrorContains(t, err, "not confirmed within 6s")
		assert.Empty(t, bed.Devices["leaf1"].Leaves())
		assert.Equal(t, first, term())
	})

	t.Run("the next attempt of the activity takes the connections over", func(t *testing.T) {
		attempt := func() (id string, number int32, beats bool) {
			run, err := temporal.DescribeWorkflowExecution(ctx, mastership, "")
			require.NoError(t, err)
			a := run.GetPendingActivities()[0]
			return a.GetActivityId(), a.GetAttempt(), a.GetState() == enumspb.PENDING_ACTIVITY_STATE_STARTED &&
				a.GetLastHeartbeatTime().AsTime().After(a.GetLastStartedTime().AsTime())
		}
		id, _, _ := attempt()
		// This is what a heartbeat timeout does, after a minute.
		require.NoError(t, temporal.CompleteActivityByID(ctx, temporal.Namespace, mastership, "", id, nil, errors.New("timed out")))
		testbed.Eventually(t, func() error {
			if _, number, beats := attempt(); number < 2 || !beats {
				return fmt.Errorf("attempt %d is the latest", number)
			}
			return nil
		})
		assert.Equal(t, first, term())
	})

	t.Run("lost search attributes stop no workflow, and come back", func(t *testing.T) {
		_, err := temporal.OperatorService().RemoveSearchAttributes(ctx, &operatorservice.RemoveSearchAttributesRequest{
			Namespace: temporal.Namespace, SearchAttributes: slices.Collect(maps.Keys(workflows.SearchAttributes())),
		})
		require.NoError(t, err)
		testbed.Eventually(t, func() error {
			tx, err := client.Apply(ctx, setRequest(domainPath, fmt.Sprint(time.Now().UnixNano()), "leaf1"))
			require.NoError(t, err)
			require.NoError(t, temporal.GetWorkflow(ctx, tx.ID, "").Get(ctx, nil))
			if !strings.Contains(bed.Log(), "can be listed in Temporal again") {
				<-time.After(200 * time.Millisecond) // Each look is a transaction.
				return errors.New("the node has not registered them again")
			}
			return nil
		})
		_, err = temporal.ListWorkflow(ctx, &workflowservice.ListWorkflowExecutionsRequest{Query: workflows.IndexAttribute + " > 0"})
		require.NoError(t, err)
	})

	t.Run("terminating the workflow starts a new term", func(t *testing.T) {
		require.Equal(t, first, term())
		require.NoError(t, temporal.TerminateWorkflow(ctx, mastership, "", "test"))
		awaitTarget(t, client, "leaf1", func(target starter.Target) bool { return target.Term > first && target.Link == starter.Ready })
	})
}

package remote_test

import (
	"context"
	"log/slog"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/log"
	"go.temporal.io/sdk/worker"
	"google.golang.org/grpc"
	"google.golang.org/grpc/test/bufconn"

	"github.com/lockstep-config/lockstep/internal/temporal/remote"
)

// forgetful is a server whose namespace can go missing.
type forgetful struct {
	hosted
	missing atomic.Bool
	polls   atomic.Int64
}

func (f *forgetful) refusal() error {
	if f.missing.Load() {
		return serviceerror.ToStatus(serviceerror.NewNamespaceNotFound("default")).Err()
	}
	return nil
}

func (f *forgetful) DescribeNamespace(context.Context, *workflowservice.DescribeNamespaceRequest) (*workflowservice.DescribeNamespaceResponse, error) {
	return &workflowservice.DescribeNamespaceResponse{}, f.refusal()
}

func (f *forgetful) PollActivityTaskQueue(context.Context, *workflowservice.PollActivityTaskQueueRequest) (*workflowservice.PollActivityTaskQueueResponse, error) {
	f.polls.Add(1)
	time.Sleep(time.Second)
	return &workflowservice.PollActivityTaskQueueResponse{}, f.refusal()
}

// The SDK gives up after two minutes, so this test runs on a simulated clock.
func TestAWorkerThatTheSDKStopsIsNoticedAndStartsAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		temporal, server, listener := new(forgetful), grpc.NewServer(), bufconn.Listen(1<<16)
		workflowservice.RegisterWorkflowServiceServer(server, temporal)
		go func() { _ = server.Serve(listener) }()
		defer time.Sleep(time.Hour) // for the SDK's last timers
		defer server.Stop()
		silent := slog.New(slog.DiscardHandler)
		c, err := client.Dial(client.Options{HostPort: "passthrough:///temporal", Logger: log.NewStructuredLogger(silent), ConnectionOptions: client.ConnectionOptions{
			DialOptions: []grpc.DialOption{grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) })},
		}})
		require.NoError(t, err)
		defer c.Close()
		w := &remote.Worker{Client: c, TaskQueue: "q", Log: silent, Options: worker.Options{DisableWorkflowWorker: true}, Register: func(worker.Worker) {}}
		defer w.Stop()
		require.NoError(t, w.Start())
		require.True(t, w.Running())

		temporal.missing.Store(true)
		time.Sleep(5 * time.Minute)
		require.False(t, w.Running())

		temporal.missing.Store(false)
		before := temporal.polls.Load()
		require.NoError(t, w.Start())
		time.Sleep(time.Minute)
		require.True(t, w.Running())
		require.Greater(t, temporal.polls.Load(), before)
	})
}

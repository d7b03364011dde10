package starter_test

import (
	"context"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/starter"
)

type silentServer struct {
	api.UnimplementedManagementServer
}

func (silentServer) Submit(_ *api.SubmitRequest, out grpc.ServerStreamingServer[api.Update]) error {
	<-out.Context().Done()
	return out.Context().Err()
}

// lateTimer is a context that ends a while after its deadline, as any does on a busy machine.
type lateTimer struct {
	context.Context
	deadline time.Time
}

func (l lateTimer) Deadline() (time.Time, bool) { return l.deadline, true }

func TestADeadlineThatTheServerSeesFirstIsStillTheContexts(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	server := grpc.NewServer()
	api.RegisterManagementServer(server, silentServer{})
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()
	client, err := starter.Dial(listener.Addr().String(), starter.Config{})
	require.NoError(t, err)
	defer client.Close()

	ctx, cancel := context.WithTimeout(t.Context(), 400*time.Millisecond)
	defer cancel()
	tx, err := client.Apply(lateTimer{ctx, time.Now().Add(100 * time.Millisecond)}, change.Request{Rollback: 1})
	require.ErrorIs(t, err, context.DeadlineExceeded)
	require.NotEmpty(t, tx.ID)
}

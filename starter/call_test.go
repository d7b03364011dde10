package starter_test

import (
	"context"
	"crypto/tls"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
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

func TestTheCertificateIsHeldToTheServerNameThatIsGiven(t *testing.T) {
	ca := certtest.NewCA(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	server := grpc.NewServer(grpc.Creds(credentials.NewServerTLSFromCert(&ca.Issue(t, "server", "lockstep.test").TLS)))
	api.RegisterManagementServer(server, silentServer{})
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()
	for name, answer := range map[string]string{"": "not implemented", "lockstep.test": "not implemented", "other.test": "not other.test"} {
		client, err := starter.Dial(listener.Addr().String(), starter.Config{TLS: &tls.Config{RootCAs: ca.Pool(), ServerName: name}})
		require.NoError(t, err)
		_, err = client.Targets(t.Context())
		require.ErrorContains(t, err, answer, name)
		require.NoError(t, client.Close())
	}
}

package chaos_test

import (
	"context"
	"crypto/tls"
	"net"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.temporal.io/api/operatorservice/v1"
	"go.temporal.io/sdk/client"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// temporalServer is a Temporal server in a process of its own, with none of the settings that make Lockstep fast.
type temporalServer struct {
	*testing.T
	client.Client
	address string
	args    []string
	process *exec.Cmd
}

func startTemporal(t *testing.T) *temporalServer {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	s := &temporalServer{T: t, address: listener.Addr().String()}
	require.NoError(t, listener.Close())
	host, port, err := net.SplitHostPort(s.address)
	require.NoError(t, err)
	s.args = []string{
		sharedtest.Program(t, "temporal"), "server", "start-dev", "--headless", "--ip", host, "--port", port,
		"--db-filename", filepath.Join(t.TempDir(), "temporal.db"), "--sqlite-pragma", "journal_mode=WAL",
	}
	s.Client, err = client.NewLazyClient(client.Options{HostPort: s.address, Logger: silence()})
	require.NoError(t, err)
	t.Cleanup(func() {
		s.Close()
		s.kill()
	})
	s.start()
	return s
}

func (s *temporalServer) start() {
	s.process = exec.Command(s.args[0], s.args[1:]...)
	s.process.Env = testbed.Environment("TEMPORAL_VERSION_CHECK_DISABLED=true")
	require.NoError(s, s.process.Start())
	testbed.Eventually(s, func() error {
		ctx, cancel := context.WithTimeout(s.Context(), time.Second)
		defer cancel()
		_, err := s.CheckHealth(ctx, &client.CheckHealthRequest{})
		return err
	})
}

func (s *temporalServer) kill() {
	if s.process != nil {
		require.NoError(s, s.process.Process.Kill())
		_ = s.process.Wait() // Its exit status says that it was killed.
		s.process = nil
	}
}

func TestTemporalSettingsReachTheClient(t *testing.T) {
	ca := certtest.NewCA(t)
	server, node := ca.Issue(t, "temporal", "temporal.test"), ca.Issue(t, "node")
	heard := make(chan metadata.MD, 1)
	// It takes only mutual TLS under the name that the settings give.
	door := grpc.NewServer(grpc.Creds(credentials.NewTLS(&tls.Config{
		ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: ca.Pool(),
		GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			assert.Equal(t, "temporal.test", hello.ServerName)
			return &server.TLS, nil
		},
	})), grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error {
		md, _ := metadata.FromIncomingContext(stream.Context())
		select {
		case heard <- md:
		default:
		}
		return status.Error(codes.PermissionDenied, "that is far enough")
	}))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() { _ = door.Serve(listener) }() // Stop ends it.
	defer door.Stop()

	var flags, env []string
	for _, s := range []struct{ flag, variable, value string }{
		{"--temporal", "TEMPORAL_ADDRESS", listener.Addr().String()},
		{"--temporal-api-key", "TEMPORAL_API_KEY", "sesame"},
		{"--temporal-tls-ca", "TEMPORAL_TLS_SERVER_CA_CERT_PATH", ca.CertFile},
		{"--temporal-tls-cert", "TEMPORAL_TLS_CLIENT_CERT_PATH", node.CertFile},
		{"--temporal-tls-key", "TEMPORAL_TLS_CLIENT_KEY_PATH", node.KeyFile},
		{"--temporal-tls-server-name", "TEMPORAL_TLS_SERVER_NAME", "temporal.test"},
	} {
		flags, env = append(flags, s.flag, s.value), append(env, s.variable+"="+s.value)
	}
	for name, given := range map[string]struct{ flags, env []string }{"flags": {flags: flags}, "environment": {env: env}} {
		t.Run(name, func(t *testing.T) {
			bed := testbed.New(t, testbed.Options{Targets: testbed.Targets("leaf1")})
			result := testbed.Exec(t, given.env, testbed.Binary(t), append([]string{
				"serve", "--config", bed.ConfigFile(), "--data", bed.Data(), "--listen", "127.0.0.1:0", "--http-listen", "",
			}, given.flags...)...)
			require.Contains(t, result.Stderr, "that is far enough")
			assert.NotContains(t, result.Stderr, "sesame")
			assert.Equal(t, []string{"Bearer sesame"}, (<-heard).Get("authorization"))
		})
	}
}

func TestANodeRunsWithoutTheRightToRegisterSearchAttributes(t *testing.T) {
	behind, err := grpc.NewClient(startTemporal(t).address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	defer behind.Close()
	// It passes on every call but one. An Empty keeps the fields that it does not know, so it carries any message.
	door := grpc.NewServer(grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error {
		method, _ := grpc.MethodFromServerStream(stream)
		if method == operatorservice.OperatorService_AddSearchAttributes_FullMethodName {
			return status.Error(codes.PermissionDenied, "only an operator may")
		}
		var request, response emptypb.Empty
		if err := stream.RecvMsg(&request); err != nil {
			return err
		}
		if err := behind.Invoke(stream.Context(), method, &request, &response); err != nil {
			return err
		}
		return stream.SendMsg(&response)
	}))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() { _ = door.Serve(listener) }() // Stop ends it.
	defer door.Stop()

	bed := testbed.Start(t, testbed.Options{Targets: testbed.Targets("leaf1"), Flags: []string{"--temporal", listener.Addr().String()}})
	require.Contains(t, bed.Log(), "temporal operator search-attribute create")
	bed.MustRun("set", "leaf1", "/system/config/hostname", "edge", "--id", "unindexed")
	require.Equal(t, `"edge"`, bed.Devices["leaf1"].Leaf("/system/config/hostname"))

	// Temporal would fail the workflow's last task for ever if that set an attribute.
	temporal, err := client.Dial(client.Options{HostPort: listener.Addr().String(), Logger: silence()})
	require.NoError(t, err)
	defer temporal.Close()
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()
	require.NoError(t, temporal.GetWorkflow(ctx, "unindexed", "").Get(ctx, nil))
}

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
	"go.temporal.io/sdk/client"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/certtest"
	"github.com/lockstep-config/lockstep/internal/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testbed"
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

package remote_test

import (
	"context"
	"crypto/tls"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/contrib/envconfig"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/temporal/remote"
	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
)

// hosted stands in for a server that checks API keys and has no operator service. It knows one search attribute.
// The tests of package embedded use this package against the real server.
type hosted struct {
	workflowservice.UnimplementedWorkflowServiceServer
	key string
}

func (h hosted) GetSystemInfo(ctx context.Context, _ *workflowservice.GetSystemInfoRequest) (*workflowservice.GetSystemInfoResponse, error) {
	if sent := strings.Join(metadata.ValueFromIncomingContext(ctx, "authorization"), ""); strings.TrimPrefix(sent, "Bearer ") != h.key {
		return nil, status.Error(codes.PermissionDenied, "wrong API key")
	}
	return &workflowservice.GetSystemInfoResponse{}, nil
}

func (hosted) ListWorkflowExecutions(_ context.Context, r *workflowservice.ListWorkflowExecutionsRequest) (*workflowservice.ListWorkflowExecutionsResponse, error) {
	if !strings.HasPrefix(r.GetQuery(), "Known ") {
		return nil, status.Error(codes.InvalidArgument, "invalid search attribute")
	}
	return &workflowservice.ListWorkflowExecutionsResponse{}, nil
}

func serve(t *testing.T, key string, options ...grpc.ServerOption) string {
	t.Helper()
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "TEMPORAL_") {
			t.Setenv(name, "")
			require.NoError(t, os.Unsetenv(name))
		}
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	server := grpc.NewServer(options...)
	workflowservice.RegisterWorkflowServiceServer(server, hosted{key: key})
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return listener.Addr().String()
}

func dial(t *testing.T, o remote.Options) *remote.Client {
	t.Helper()
	c, err := remote.Dial(t.Context(), o)
	require.NoError(t, err)
	t.Cleanup(c.Close)
	return c
}

func TestOptionsOverrideTheEnvironment(t *testing.T) {
	ca := certtest.NewCA(t)
	own, stranger := ca.Issue(t, "node"), certtest.NewCA(t)
	address := serve(t, "right", grpc.Creds(credentials.NewTLS(&tls.Config{
		Certificates: []tls.Certificate{ca.Issue(t, "temporal").TLS}, ClientCAs: ca.Pool(), ClientAuth: tls.RequireAndVerifyClientCert,
	})))
	t.Setenv("TEMPORAL_ADDRESS", address)
	t.Setenv("TEMPORAL_NAMESPACE", "network")
	t.Setenv("TEMPORAL_API_KEY", "right")
	t.Setenv("TEMPORAL_TLS_SERVER_CA_CERT_PATH", ca.CertFile)
	t.Setenv("TEMPORAL_TLS_CLIENT_CERT_PATH", own.CertFile)
	t.Setenv("TEMPORAL_TLS_CLIENT_KEY_PATH", own.KeyFile)
	assert.Equal(t, "network", dial(t, remote.Options{}).Namespace)

	_, err := remote.Dial(t.Context(), remote.Options{APIKey: "hunter2"})
	require.ErrorContains(t, err, "cannot connect to Temporal at "+address)
	assert.NotContains(t, err.Error(), "hunter2")

	t.Setenv("TEMPORAL_TLS", "false")
	t.Setenv("TEMPORAL_TLS_SERVER_CA_CERT_PATH", stranger.CertFile)
	t.Setenv("TEMPORAL_TLS_CLIENT_CERT_PATH", stranger.CertFile)
	assert.Equal(t, "lab", dial(t, remote.Options{Namespace: "lab", TLS: remote.TLS{CA: ca.CertFile, Cert: own.CertFile, Key: own.KeyFile}}).Namespace)
}

func TestTheEmbeddedServerIgnoresTheEnvironment(t *testing.T) {
	address := serve(t, "")
	t.Setenv("TEMPORAL_NAMESPACE", "network")
	t.Setenv("TEMPORAL_API_KEY", "for another server")
	assert.Equal(t, "default", dial(t, remote.Options{Address: address, Embedded: true}).Namespace)
}

func TestProfilesAreReadOnlyWhenAskedFor(t *testing.T) {
	address := serve(t, "")
	t.Setenv("HOME", t.TempDir())
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	file := envconfig.DefaultConfigFilePath()
	require.NoError(t, os.MkdirAll(filepath.Dir(file), 0o700))
	require.NoError(t, os.WriteFile(file, []byte("[profile.default]\nnamespace = 'mine'\n"), 0o600))
	assert.Equal(t, "default", dial(t, remote.Options{Address: address}).Namespace)
	t.Setenv("TEMPORAL_PROFILE", "default")
	assert.Equal(t, "mine", dial(t, remote.Options{Address: address}).Namespace)
}

func TestWithoutTheRightToRegisterTheErrorGivesTheCommand(t *testing.T) {
	c := dial(t, remote.Options{Address: serve(t, "")})
	wanted := map[string]enumspb.IndexedValueType{"Known": enumspb.INDEXED_VALUE_TYPE_KEYWORD}
	require.NoError(t, remote.EnsureSearchAttributes(t.Context(), c, "network", wanted))

	wanted["Targets"], wanted["Index"] = enumspb.INDEXED_VALUE_TYPE_KEYWORD_LIST, enumspb.INDEXED_VALUE_TYPE_INT
	assert.ErrorContains(t, remote.EnsureSearchAttributes(t.Context(), c, "network", wanted),
		"temporal operator search-attribute create --namespace network --name Index --type Int --name Targets --type KeywordList")
}

func TestTheClientCertificateIsReadAgain(t *testing.T) {
	ca, seen := certtest.NewCA(t), make(chan string, 100)
	own, renewed := ca.Issue(t, "first"), ca.Issue(t, "renewed")
	address := serve(t, "", grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionIdle: 10 * time.Millisecond}),
		grpc.Creds(credentials.NewTLS(&tls.Config{
			Certificates: []tls.Certificate{ca.Issue(t, "temporal").TLS}, ClientCAs: ca.Pool(), ClientAuth: tls.RequireAndVerifyClientCert,
			VerifyConnection: func(s tls.ConnectionState) error {
				seen <- s.PeerCertificates[0].Subject.CommonName
				return nil
			},
		})))
	c := dial(t, remote.Options{Address: address, TLS: remote.TLS{CA: ca.CertFile, Cert: own.CertFile, Key: own.KeyFile}})
	nextConnection := func() string {
		for len(seen) > 0 {
			<-seen
		}
		require.Eventually(t, func() bool {
			_, err := c.WorkflowService().GetSystemInfo(t.Context(), &workflowservice.GetSystemInfoRequest{})
			return err == nil && len(seen) > 0
		}, time.Minute, 50*time.Millisecond)
		return <-seen
	}
	require.NoError(t, os.Rename(renewed.CertFile, own.CertFile))
	assert.Equal(t, "first", nextConnection(), "the files are half renewed")
	require.NoError(t, os.Rename(renewed.KeyFile, own.KeyFile))
	assert.Equal(t, "renewed", nextConnection())
}

package simcli_test

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/simulator/simcli"
	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
)

func execute(ctx context.Context, out io.Writer, args ...string) error {
	cmd := simcli.Command()
	cmd.SetArgs(args)
	cmd.SetOut(out)
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	return cmd.ExecuteContext(ctx)
}

// simulate runs the command until the test ends.
func simulate(t *testing.T, args ...string) (devices []struct{ Name, Address string }) {
	printed, out := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		ended <- execute(t.Context(), out, append(args, "--listen", "127.0.0.1:0", "--output", "json")...)
		_ = out.Close()
	}()
	t.Cleanup(func() { require.NoError(t, <-ended) })
	require.NoError(t, json.NewDecoder(printed).Decode(&devices))
	return devices
}

func TestMutualTLSAndPassword(t *testing.T) {
	ca := certtest.NewCA(t)
	server, client := ca.Issue(t, "sim"), []tls.Certificate{ca.Issue(t, "client").TLS}
	address := simulate(t, "--tls-cert", server.CertFile, "--tls-key", server.KeyFile, "--tls-client-ca", ca.CertFile,
		"--username", "admin", "--password", "right")[0].Address
	ask := func(certs []tls.Certificate, password string) codes.Code {
		conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{RootCAs: ca.Pool(), Certificates: certs})))
		require.NoError(t, err)
		defer conn.Close()
		ctx := metadata.AppendToOutgoingContext(t.Context(), "username", "admin", "password", password)
		_, err = gnmi.NewGNMIClient(conn).Capabilities(ctx, &gnmi.CapabilityRequest{})
		return status.Code(err)
	}
	require.Equal(t, codes.OK, ask(client, "right"))
	require.Equal(t, codes.Unauthenticated, ask(client, "wrong"))
	require.Equal(t, codes.Unavailable, ask(nil, "right"))
}

func TestFaultsReachARunningDevice(t *testing.T) {
	initial := filepath.Join(t.TempDir(), "initial.json")
	require.NoError(t, os.WriteFile(initial, []byte(`{"system":{"mtu":1500}}`), 0o600))
	ctx := t.Context()
	devices := simulate(t, "leaf1", "leaf2", "--initial", initial)
	require.Len(t, devices, 2)
	require.Equal(t, "leaf2", devices[1].Name)
	address := devices[1].Address

	run := func(args ...string) string {
		var out strings.Builder
		require.NoError(t, execute(ctx, &out, args...))
		return out.String()
	}
	deleteAll := func() error {
		conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
		require.NoError(t, err)
		defer conn.Close()
		_, err = gnmi.NewGNMIClient(conn).Set(ctx, &gnmi.SetRequest{Delete: []*gnmi.Path{{}}})
		return err
	}
	run("fault", address, "offline")
	require.ErrorContains(t, deleteAll(), "Unavailable")
	run("fault", address, "alter", "/system/name", "rogue")
	run("fault", address, "online")
	run("fault", address, "refuse", "/system/mtu", "--code", "OUT_OF_RANGE", "--text", "no")
	require.ErrorContains(t, deleteAll(), "OutOfRange desc = no")
	require.JSONEq(t, `{"/system/mtu":1500,"/system/name":"rogue"}`, run("show", address, "-o", "json"))
	run("fault", address, "clear")
	require.NoError(t, deleteAll())
	require.Equal(t, "PATH  VALUE\n", run("show", address))

	require.ErrorContains(t, execute(ctx, io.Discard, "fault", address, "refuse", "/a["), "malformed path")
	require.ErrorContains(t, execute(ctx, io.Discard, "--listen", address), "is in use")
}

func TestWrongUsageIsFoundBeforeAnythingRuns(t *testing.T) {
	for line, want := range map[string]string{
		"a --count 2":                  "not both",
		"--count 0":                    "from 1 to",
		"a a":                          "twice",
		"--behave junos":               "juniper",
		"--listen 9401":                "HOST:PORT",
		"--tls-cert c.pem":             "--tls-key",
		"--key route":                  "route=prefix",
		"--output yaml":                "text or json",
		"fault ADDRESS explode":        "unknown fault",
		"fault ADDRESS offline /a":     "takes no path",
		"fault ADDRESS alter":          "needs a path",
		"fault ADDRESS hang --code OK": "not a gRPC error code",
	} {
		cmd, args, err := simcli.Command().Find(strings.Fields(line))
		require.NoError(t, err)
		if err = cmd.ParseFlags(args); err == nil {
			err = cmd.ValidateArgs(cmd.Flags().Args())
		}
		require.ErrorContains(t, err, want, line)
	}
}

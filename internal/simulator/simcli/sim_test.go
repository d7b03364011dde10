package simcli_test

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lockstep-config/lockstep/internal/simulator/simcli"
)

func execute(ctx context.Context, out io.Writer, args ...string) error {
	cmd := simcli.Command()
	cmd.SetArgs(args)
	cmd.SetOut(out)
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	return cmd.ExecuteContext(ctx)
}

func TestFaultsReachARunningDevice(t *testing.T) {
	initial := filepath.Join(t.TempDir(), "initial.json")
	require.NoError(t, os.WriteFile(initial, []byte(`{"system":{"mtu":1500}}`), 0o600))
	ctx, stop := context.WithCancel(t.Context())
	printed, out := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		ended <- execute(ctx, out, "leaf1", "leaf2", "--listen", "127.0.0.1:0", "--initial", initial, "--output", "json")
		_ = out.Close()
	}()
	var devices []struct{ Name, Address string }
	require.NoError(t, json.NewDecoder(printed).Decode(&devices))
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
	stop()
	require.NoError(t, <-ended)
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

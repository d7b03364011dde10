package e2e

import (
	"bufio"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

var anyPorts = []string{
	"--listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0", "--temporal-listen", "127.0.0.1:0", "--ui-listen", "127.0.0.1:0",
	"--console-listen", "127.0.0.1:0",
}

func TestServeRefusesInOneLine(t *testing.T) {
	t.Parallel()
	bed := testbed.Start(t, testbed.Options{Targets: testbed.Targets("leaf1")})
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer taken.Close()
	bad := filepath.Join(t.TempDir(), "bad.yaml")
	require.NoError(t, os.WriteFile(bad, []byte("targets:\n  leaf1:\n    addrss: x:1\n"), 0o600))
	damaged := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(damaged, "lockstep.db"), []byte(strings.Repeat("not a database ", 100)), 0o600))

	for want, flags := range map[string][]string{
		"is in use.*--listen":             {"--listen", taken.Addr().String()},
		"is in use.*--http-listen":        {"--http-listen", taken.Addr().String()},
		"in use.*--temporal-listen":       {"--temporal-listen", taken.Addr().String()},
		"in use.*--ui-listen":             {"--ui-listen", taken.Addr().String()},
		"another server is using the dat": {"--data", bed.Data()},
		`bad.yaml:3.*addrss.*"address"`:   {"--config", bad},
		"missing.yaml":                    {"--config", filepath.Join(bed.Dir, "missing.yaml")},
		"takes a postgres:// URL":         {"--store", "mysql://db"},
		"cannot open the store.*database": {"--data", damaged},
	} {
		r := testbed.Exec(t, nil, testbed.Binary(t), testbed.Override(slices.Concat([]string{"serve", "--config", bed.ConfigFile(), "--data", t.TempDir()}, anyPorts), flags...)...)
		require.Equal(t, 1, r.Status, r.Stderr)
		require.Regexp(t, `^lockstep: .*`+want+`.*\n$`, r.Stderr)
	}
	bed.MustRun("set", "leaf1", "/system/config/hostname", "unharmed")
}

// TestDemoRunsInAnyFolder runs the commands that the demo suggests, as it prints them, and then presses Ctrl-C.
func TestDemoRunsInAnyFolder(t *testing.T) {
	t.Parallel()
	folder, temporary := t.TempDir(), t.TempDir()
	var log strings.Builder
	demo := exec.Command(testbed.Binary(t), append([]string{"demo", "--device-listen", "127.0.0.1:0"}, anyPorts...)...)
	demo.Dir, demo.Env, demo.Stderr = folder, testbed.Environment("TMPDIR="+temporary), &log
	stdout, err := demo.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, demo.Start())
	defer time.AfterFunc(testbed.Patience, func() { _ = demo.Process.Kill() }).Stop() // That ends the read below.
	t.Cleanup(func() { _ = demo.Process.Kill() })                                     // It has ended, unless the test failed.
	var welcome string
	for lines := bufio.NewScanner(stdout); !strings.Contains(welcome, "Ctrl-C") && lines.Scan(); {
		welcome += lines.Text() + "\n"
	}
	require.Contains(t, welcome, "is applied on 3 devices")

	ui, err := http.Get(regexp.MustCompile(`Temporal UI +(\S+)`).FindStringSubmatch(welcome)[1] + "/api/v1/namespaces/default/workflows")
	require.NoError(t, err)
	require.NoError(t, ui.Body.Close())
	require.Equal(t, http.StatusOK, ui.StatusCode)

	_, suggestions, _ := strings.Cut(welcome, "try:")
	r := testbed.Exec(t, nil, "sh", "-c", strings.Join(regexp.MustCompile(`(?m)^  .*`).FindAllString(suggestions, -1), "\n"))
	require.Regexp(t, `^lockstep: leaf2 refused the change[^\n]*\n$`, regexp.MustCompile(`(?m)^[^l].*\n`).ReplaceAllString(r.Stderr, ""))
	require.Regexp(t, `(?s)\n4 .*failed.*\n3 .*rollback 2 +applied.*\n2 .*\n1 `, r.Stdout)

	require.NoError(t, demo.Process.Signal(syscall.SIGINT))
	require.NoError(t, demo.Wait())
	require.NotContains(t, log.String(), "ERROR")
	for _, dir := range []string{folder, temporary} {
		left, err := os.ReadDir(dir)
		require.NoError(t, err)
		require.Empty(t, left)
	}
}

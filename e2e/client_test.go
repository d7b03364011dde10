package e2e

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// Paths of the demo's model.
const (
	hostnamePath = "/system/config/hostname"
	domainPath   = "/system/config/domain-name"
	bannerPath   = "/system/config/login-banner"
)

// startConnected starts a bed, and returns once its devices are connected.
func startConnected(t *testing.T, o testbed.Options) (*testbed.Bed, *starter.Client) {
	t.Helper()
	bed := testbed.Start(t, o)
	client := dial(t, bed.Addresses().GNMI, starter.Config{})
	for _, target := range o.Targets {
		awaitTarget(t, client, target.Name, func(t starter.Target) bool { return t.Link == starter.Ready })
	}
	return bed, client
}

func dial(t *testing.T, address string, config starter.Config) *starter.Client {
	t.Helper()
	client, err := starter.Dial(address, config)
	require.NoError(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// patientContext ends before the test's own time does, so that a call that hangs names itself.
func patientContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	t.Cleanup(cancel)
	return ctx
}

func awaitTarget(t *testing.T, client *starter.Client, name string, wanted func(starter.Target) bool) {
	t.Helper()
	testbed.Eventually(t, func() error {
		targets, err := client.Targets(t.Context(), change.Target(name))
		if err == nil && !wanted(targets[0]) {
			err = fmt.Errorf("the target is %+v", targets[0])
		}
		return err
	})
}

func awaitLeaf(t *testing.T, bed *testbed.Bed, device, path, value string) {
	t.Helper()
	testbed.Eventually(t, func() error {
		if held := bed.Devices[device].Leaf(path); held != value {
			return fmt.Errorf("%s has %q at %s, not %q", device, held, path, value)
		}
		return nil
	})
}

// setRequest returns a request that sets one path to a text.
func setRequest(path, text string, targets ...change.Target) change.Request {
	value, _ := json.Marshal(text)
	r := change.Request{Changes: map[change.Target]change.Change{}}
	for _, target := range targets {
		r.Changes[target] = change.Change{Update: change.Assignments{{Path: path, Value: value}}}
	}
	return r
}

// runJSON runs a command that succeeds, and reads its JSON.
func runJSON[T any](t *testing.T, bed *testbed.Bed, args ...string) (document T) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(bed.MustRun(append(args, "--output", "json")...)), &document))
	return document
}

// runRefused runs a command that must exit with 1, and returns its standard error.
func runRefused(t *testing.T, bed *testbed.Bed, args ...string) string {
	t.Helper()
	r := bed.Run(args...)
	require.Equal(t, 1, r.Status, "lockstep %q:\n%s%s", args, r.Stdout, r.Stderr)
	return r.Stderr
}

func tempFile(t *testing.T, name, content string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(file, []byte(content), 0o600))
	return file
}

// process is a command that runs while the test goes on. Its standard output and error are one stream.
type process struct {
	*exec.Cmd
	t     *testing.T
	lines *bufio.Scanner
}

func spawn(t *testing.T, server string, args ...string) process {
	t.Helper()
	cmd := exec.CommandContext(patientContext(t), testbed.Binary(t), args...)
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	cmd.Env, cmd.Stderr = testbed.Environment("LOCKSTEP_SERVER="+server), cmd.Stdout
	require.NoError(t, cmd.Start())
	return process{cmd, t, bufio.NewScanner(out)}
}

// expect reads up to the first line that has the text, and returns that line.
func (p process) expect(text string) string {
	p.t.Helper()
	var seen []string
	for p.lines.Scan() {
		if seen = append(seen, p.lines.Text()); strings.Contains(p.lines.Text(), text) {
			return p.lines.Text()
		}
	}
	p.t.Fatalf("%q never printed %q, only:\n%s", p.Args, text, strings.Join(seen, "\n"))
	return ""
}

func (p process) status() int {
	_ = p.Wait() // The status says it.
	return p.ProcessState.ExitCode()
}

func indexOf(tx starter.Transaction) string { return fmt.Sprint(tx.Index) }

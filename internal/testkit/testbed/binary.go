package testbed

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gofrs/flock"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

// BinaryVariable names, in the environment, a binary to test instead of building one.
const BinaryVariable = "LOCKSTEP_TEST_BINARY"

var build = sync.OnceValues(func() (string, error) {
	if binary := os.Getenv(BinaryVariable); binary != "" {
		return binary, nil
	}
	// Test packages run side by side. The first links the binary, and the others find it up to date.
	dir := filepath.Join(sharedtest.Root(), "bin")
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	lock := flock.New(filepath.Join(dir, ".lock"))
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()
	cmd := exec.Command("make", "build")
	cmd.Dir = sharedtest.Root()
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return filepath.Join(dir, "lockstep"), nil
})

// Binary returns the path of the lockstep binary, which it builds if need be.
func Binary(tb testing.TB) string {
	tb.Helper()
	binary, err := build()
	require.NoError(tb, err)
	return binary
}

// Patience bounds every wait in a test. It is far longer than anything takes, since machines stall.
const Patience = 90 * time.Second

// Eventually waits until check passes, and fails the test with its last error if it never does.
func Eventually(tb testing.TB, check func() error) {
	tb.Helper()
	tick := time.NewTicker(20 * time.Millisecond)
	defer tick.Stop()
	for deadline := time.Now().Add(Patience); ; <-tick.C {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			tb.Fatalf("still, after %s: %v", Patience, err)
		}
	}
}

// Result is how a command ended.
type Result struct {
	Stdout, Stderr string
	Status         int
}

// Environment returns this process's environment without the settings of its user's own Lockstep and Temporal.
func Environment(more ...string) []string {
	var env []string
	for _, setting := range os.Environ() {
		if !strings.HasPrefix(setting, "LOCKSTEP_") && !strings.HasPrefix(setting, "TEMPORAL_") {
			env = append(env, setting)
		}
	}
	return append(env, more...)
}

// Exec runs a program to its end, with more in its environment.
func Exec(tb testing.TB, env []string, program string, args ...string) Result {
	tb.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env, cmd.Stdout, cmd.Stderr = Environment(env...), &stdout, &stderr
	if err := cmd.Run(); err != nil {
		if _, exited := errors.AsType[*exec.ExitError](err); !exited || ctx.Err() != nil {
			tb.Errorf("%s %q: %v\n%s", program, args, err, &stderr)
		}
	}
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Status: cmd.ProcessState.ExitCode()}
}

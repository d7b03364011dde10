// Package release_test holds today's code to the two promises that every release makes: a program that was written
// against it keeps working, and what it stored opens whole. It runs each release's real binary beside today's.
package release_test

import (
	"context"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/releasetest"
)

var enabled = flag.Bool("release", false, "build the releases, and test against them")

func needFlag(t *testing.T) {
	if !*enabled {
		t.Skip(`"make test-release" runs this`)
	}
}

func eachRelease(t *testing.T, test func(*testing.T, releasetest.Release)) {
	needFlag(t)
	for _, r := range releasetest.All {
		t.Run(r.String(), func(t *testing.T) { test(t, r) })
	}
}

// toolPatience allows for a tool that has to compile every dependency first.
const toolPatience = 30 * time.Minute

// tool returns a command that runs in a folder, and ends with the test.
func tool(t *testing.T, dir, program string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), toolPatience)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Stderr = dir, t.Output()
	return cmd
}

// output requires that a command succeeds.
func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.Output()
	require.NoError(t, err, "%s\n%s", cmd, out)
	return string(out)
}

// folderWith returns a new folder that holds these files, by their paths.
func folderWith(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, text := range files {
		require.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o700))
	}
	return dir
}

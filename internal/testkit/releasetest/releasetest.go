// Package releasetest gives tests the source and the binary of each release, built from this repository's history.
package releasetest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/gofrs/flock"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

// Release is the commit that was released.
type Release string

// All lists the releases, oldest first.
var All = []Release{
	"762f72c4050779a4ea761d215349fb33b92ab420",
}

// String returns the short form of the commit.
func (r Release) String() string { return string(r[:7]) }

// Source returns the folder of the release's files, which no test may change.
//
// It skips the test where the commit cannot be had. That goes for CI too, whose clone is not the project's to choose.
func (r Release) Source(tb testing.TB) string {
	tb.Helper()
	return r.cached(tb, "source", func(draft string) {
		if exec.Command("git", "-C", sharedtest.Root(), "cat-file", "-e", string(r)+"^{commit}").Run() != nil {
			tb.Skipf(`this test needs the released commit %s, which git does not find here; `+
				`in a shallow clone run "git fetch --unshallow", and in place of an exported tree use a clone`, r)
		}
		archive := filepath.Join(tb.TempDir(), "source.tar")
		run(tb, sharedtest.Root(), "git", "archive", "--output", archive, string(r))
		require.NoError(tb, os.Mkdir(draft, 0o755))
		run(tb, draft, "tar", "-xf", archive)
	})
}

// Binary returns the path of the release's lockstep, which it builds the first time.
func (r Release) Binary(tb testing.TB) string {
	tb.Helper()
	source := r.Source(tb)
	return r.cached(tb, "lockstep", func(draft string) {
		run(tb, source, "go", "build", "-buildvcs=false", "-ldflags", "-s -w", "-o", draft, "./cmd/lockstep")
	})
}

// cached returns the path of a file or folder in the user's cache. If that is absent, create makes it under another name.
func (r Release) cached(tb testing.TB, name string, create func(draft string)) string {
	tb.Helper()
	cache, err := os.UserCacheDir()
	require.NoError(tb, err)
	dir := filepath.Join(cache, "lockstep-releases", string(r))
	require.NoError(tb, os.MkdirAll(dir, 0o755))
	lock := flock.New(filepath.Join(dir, ".lock"))
	require.NoError(tb, lock.Lock())
	defer lock.Close()
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err != nil {
		draft := path + ".draft"
		require.NoError(tb, os.RemoveAll(draft))
		create(draft)
		require.NoError(tb, os.Rename(draft, path))
	}
	return path
}

func run(tb testing.TB, dir, program string, args ...string) {
	tb.Helper()
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "CGO_ENABLED=0")
	out, err := cmd.CombinedOutput()
	require.NoError(tb, err, "%s %q:\n%s", program, args, out)
}

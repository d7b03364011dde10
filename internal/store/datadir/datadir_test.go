package datadir_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/store/datadir"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

func TestGitLeavesTheDataOut(t *testing.T) {
	for _, folder := range []string{"data", "."} {
		repository := t.TempDir()
		git := func(args ...string) string {
			out, err := exec.Command(sharedtest.Program(t, "git"), append([]string{"-C", repository}, args...)...).CombinedOutput()
			require.NoError(t, err, "%s", out)
			return string(out)
		}
		git("init")
		dir := filepath.Join(repository, folder)
		unlock, err := datadir.Lock(dir)
		require.NoError(t, err)
		require.NoError(t, unlock())
		for _, file := range []string{datadir.Store(dir), datadir.Store(dir) + "-wal", datadir.Temporal(dir), filepath.Join(repository, "lockstep.yaml")} {
			require.NoError(t, os.WriteFile(file, nil, 0o600))
		}
		require.Equal(t, "add 'lockstep.yaml'\n", git("add", "--all", "--dry-run"))
	}
}

func TestAGitignoreOfTheUsersStays(t *testing.T) {
	file := filepath.Join(t.TempDir(), ".gitignore")
	require.NoError(t, os.WriteFile(file, []byte("mine\n"), 0o600))
	unlock, err := datadir.Lock(filepath.Dir(file))
	require.NoError(t, err)
	require.NoError(t, unlock())
	text, err := os.ReadFile(file)
	require.NoError(t, err)
	require.Equal(t, "mine\n", string(text))
}

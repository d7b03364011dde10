package store_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

func TestASmallCommitReachesTheDatabaseFile(t *testing.T) {
	t.Parallel()
	const value = `"far less than would make SQLite do it"`
	file := filepath.Join(t.TempDir(), "lockstep.db")
	commitDiff(t, opened(t, file), "one", "leaf1", leaf.Diff{{Path: "/system/config/hostname", New: value}})
	require.Eventually(t, func() bool {
		data, err := os.ReadFile(file)
		return err == nil && bytes.Contains(data, []byte(value))
	}, time.Minute, 20*time.Millisecond)
}

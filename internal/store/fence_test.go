package store_test

import (
	"database/sql"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/storetest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// laterMigration changes the very table that is fenced, and keeps what a node had written by then.
const laterMigration = `ALTER TABLE counters ADD COLUMN later BIGINT NOT NULL DEFAULT 0;
	UPDATE counters SET later = 1;
	CREATE TABLE seen AS SELECT id FROM submissions`

// e2e/release shows the same for a node of a release that knows nothing of the fence.
func TestALaterReleaseStopsThisOne(t *testing.T) {
	server := pgtest.Start(t)
	t.Run("no write gets past the migration", func(t *testing.T) { testFenceUnderLoad(t, server.Database(t)) })
	t.Run("a migration that fails stops nobody", func(t *testing.T) {
		url := server.Database(t)
		s := opened(t, url)
		_, err := store.MigrateAsALaterRelease(t.Context(), url, laterMigration+"; SELECT 1/0")
		require.ErrorContains(t, err, "division by zero")
		commitDiff(t, s, "a", "leaf1", leaf.Diff{{Path: "/x", New: "1"}})
	})
	t.Run("a server says why", func(t *testing.T) { testFencedServer(t, server.Database(t)) })
}

func testFenceUnderLoad(t *testing.T, url string) {
	s := opened(t, url)
	var begun, writers sync.WaitGroup
	for w := range 4 {
		begun.Add(1)
		writers.Go(func() {
			var err error
			for n := 0; err == nil && n < 20_000; n++ {
				if err = s.Submit(t.Context(), store.Submission{ID: fmt.Sprint(w, "-", n)}); n == 0 {
					begun.Done()
				}
			}
			assert.True(t, store.Outdated(err), "%v", err)
		})
	}
	begun.Wait()
	_, err := store.MigrateAsALaterRelease(t.Context(), url, laterMigration)
	writers.Wait()
	require.NoError(t, err)

	assert.True(t, store.Outdated(s.Ping(t.Context())))
	assert.True(t, store.Outdated(s.Step(t.Context(), func(*store.State) error { return nil })), "a master gets its jobs from steps that write nothing")
	db, err := sql.Open("pgx", url)
	require.NoError(t, err)
	defer db.Close()
	assert.Equal(t, dump(t, db, "SELECT id FROM seen"), dump(t, db, "SELECT id FROM submissions"))
}

func testFencedServer(t *testing.T, url string) {
	const hostname = string(storetest.Path)
	bed := testbed.Start(t, testbed.Options{Targets: testbed.Targets("leaf1"), Flags: []string{"--store", url}})
	bed.MustRun("set", "leaf1", hostname, "before")
	format, err := store.MigrateAsALaterRelease(t.Context(), url, laterMigration)
	require.NoError(t, err)
	why := fmt.Sprintf("a newer release has migrated the store to format %d", format)

	refused := bed.Run("set", "leaf1", hostname, "after")
	assert.Equal(t, 1, refused.Status)
	assert.Contains(t, refused.Stderr, why)
	assert.Equal(t, `"before"`, bed.Devices["leaf1"].Leaf(hostname))

	ready, err := http.Get("http://" + bed.Addresses().HTTP + "/readyz")
	require.NoError(t, err)
	defer ready.Body.Close()
	reason, err := io.ReadAll(ready.Body)
	require.NoError(t, err)
	assert.Equal(t, http.StatusServiceUnavailable, ready.StatusCode)
	assert.Equal(t, "a newer release has migrated the store\n", string(reason))
	testbed.Eventually(t, func() error {
		if !strings.Contains(bed.Log(), why) {
			return fmt.Errorf("the log lacks %q", why)
		}
		return nil
	})
	bed.Stop()
}

package store_test

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/store/datadir"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/storetest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

func TestAServerIsRestoredFromABackupTakenUnderLoad(t *testing.T) {
	t.Setenv(testbed.StoreVariable, "sqlite")
	bed := testbed.Start(t, testbed.Options{Targets: testbed.Targets("leaf1", "leaf2")})
	dial := func() *starter.Client {
		client, err := starter.Dial(bed.Addresses().GNMI, starter.Config{})
		require.NoError(t, err)
		t.Cleanup(func() { client.Close() })
		return client
	}
	rename := func(client *starter.Client, name string) error {
		_, err := client.Apply(t.Context(), change.Request{Changes: map[change.Target]change.Change{
			"*": {Update: change.Assignments{{Path: string(storetest.Path), Value: json.RawMessage(`"` + name + `"`)}}},
		}})
		return err
	}
	client, file := dial(), filepath.Join(t.TempDir(), "odd name?#%20.db")
	require.NoError(t, rename(client, "first"))
	var load sync.WaitGroup
	load.Go(func() {
		for n := range 10 {
			assert.NoError(t, rename(client, fmt.Sprint("busy", n)))
		}
	})
	require.NoError(t, store.Backup(t.Context(), datadir.Store(bed.Data()), file))
	load.Wait()
	info, err := os.Stat(file)
	require.NoError(t, err)
	assert.Equal(t, os.FileMode(0o600), info.Mode())

	for range 2 { // The devices see terms that the backup has not.
		bed.Kill()
		bed.Start()
		require.NoError(t, rename(dial(), "later"))
	}
	bed.Kill()
	require.NoError(t, os.RemoveAll(bed.Data()))
	require.NoError(t, os.Mkdir(bed.Data(), 0o700))
	require.NoError(t, os.Rename(file, datadir.Store(bed.Data())))
	bed.Start()
	client = dial()
	leaves, err := client.Read(t.Context(), starter.Selection{})
	require.NoError(t, err)
	require.Len(t, leaves, 2)
	assert.Equal(t, leaves[0].Value, leaves[1].Value, "no transaction is in the backup by half")
	assert.NotContains(t, string(leaves[0].Value), "later")
	require.ErrorContains(t, rename(client, "restored"), "restored from a backup")
	bed.MustRun("sync", "*")
	require.NoError(t, rename(client, "restored"))
	assert.Equal(t, `"restored"`, bed.Devices["leaf2"].Leaf(string(storetest.Path)))
	targets, err := client.Targets(t.Context())
	require.NoError(t, err)
	assert.Greater(t, targets[0].Term, uint64(1_000_000))
}

func TestABackupThatFailsLeavesNothing(t *testing.T) {
	from, to := t.TempDir(), t.TempDir()
	good, junk, taken := filepath.Join(from, "good"), filepath.Join(from, "junk"), filepath.Join(to, "taken")
	opened(t, good)
	require.NoError(t, os.WriteFile(junk, []byte("this is no database, though it is long enough to have a header"), 0o600))
	require.NoError(t, os.WriteFile(taken, []byte("mine"), 0o600))
	canceled, cancel := context.WithCancel(t.Context())
	cancel()

	assert.ErrorContains(t, store.Backup(t.Context(), good, taken), "overwrites nothing")
	assert.ErrorContains(t, store.Backup(t.Context(), filepath.Join(from, "missing"), filepath.Join(to, "a")), "cannot find the store")
	assert.ErrorContains(t, store.Backup(t.Context(), junk, filepath.Join(to, "b")), "not a database")
	assert.ErrorIs(t, store.Backup(canceled, good, filepath.Join(to, "c")), context.Canceled)
	left, err := os.ReadDir(to)
	require.NoError(t, err)
	assert.Len(t, left, 1)
	text, err := os.ReadFile(taken)
	require.NoError(t, err)
	assert.Equal(t, "mine", string(text))
	assert.NoFileExists(t, filepath.Join(from, "missing"))
}

func dump(t *testing.T, db *sql.DB, query string) []string {
	rows, err := db.Query(query)
	require.NoError(t, err)
	defer rows.Close()
	columns, err := rows.Columns()
	require.NoError(t, err)
	var lines []string
	for rows.Next() {
		values, pointers := make([]sql.NullString, len(columns)), make([]any, len(columns))
		for n := range values {
			pointers[n] = &values[n]
		}
		require.NoError(t, rows.Scan(pointers...))
		lines = append(lines, fmt.Sprintf("%q", convert.Each(values, func(v sql.NullString) string {
			if !v.Valid {
				return "NULL"
			}
			return v.String
		})))
	}
	require.NoError(t, rows.Err())
	slices.Sort(lines)
	return lines
}

func TestMove(t *testing.T) {
	file, server := filepath.Join(t.TempDir(), "lockstep.db"), pgtest.Start(t)
	s := opened(t, file)
	storetest.Fill(t, s, "leaf1", 50)
	require.NoError(t, s.StepCandidates(t.Context(), func(st store.Candidates) error {
		c := &mvcc.Candidate{ID: "open", Number: 1}
		mvcc.Begin(st, c)
		st.Lock(c.ID, "leaf1", []leaf.Path{storetest.Path})
		st.AddWrite(c, "leaf1", []byte("{}"), leaf.Diff{{Path: storetest.Path, New: `"é"`}})
		return nil
	}))
	url := server.Database(t)
	require.NoError(t, store.Move(t.Context(), file, url))
	assert.ErrorContains(t, store.Move(t.Context(), file, url), "has moved")
	require.NoError(t, os.Remove(file+".moved"))
	assert.ErrorContains(t, store.Move(t.Context(), file, url), "already holds a store")
	assert.ErrorContains(t, store.Move(t.Context(), file+".missing", url), "cannot find the store")
	assert.ErrorContains(t, store.Move(t.Context(), file, file), "postgres://")

	from, err := sql.Open("sqlite", file)
	require.NoError(t, err)
	defer from.Close()
	to, err := sql.Open("pgx", url)
	require.NoError(t, err)
	defer to.Close()
	tables := dump(t, to, "SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename NOT LIKE 'goose%'")
	require.Contains(t, tables, `["versions"]`)
	for _, table := range tables {
		query := "SELECT * FROM " + table[1:len(table)-1]
		assert.Equal(t, dump(t, from, strings.Replace(query, "fenced_", "", 1)), dump(t, to, query), table)
	}
	moved := opened(t, url)
	storetest.Fill(t, moved, "leaf1", 1)
	_, err = moved.Entry(t.Context(), 51)
	require.NoError(t, err)

	// PostgreSQL refuses this in the last table, after all the others have been copied.
	_, err = from.Exec("UPDATE versions SET value = CAST(x'ff' AS TEXT)")
	require.NoError(t, err)
	url = server.Database(t)
	require.ErrorContains(t, store.Move(t.Context(), file, url), "nothing was moved")
	_, latest, err := opened(t, url).Revisions(t.Context())
	require.NoError(t, err)
	assert.Zero(t, latest)
}

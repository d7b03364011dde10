package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/datadir"
	"github.com/lockstep-config/lockstep/internal/pgtest"
	"github.com/lockstep-config/lockstep/internal/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// opOnSQLite keeps a bed on SQLite, whichever store the other tests use.
func opOnSQLite(targets ...string) testbed.Options {
	return testbed.Options{Targets: testbed.Targets(targets...), Flags: []string{"--store", ""}}
}

func TestBackupRestoresAServer(t *testing.T) {
	t.Parallel()
	bed, client := opStart(t, opOnSQLite("a", "b", "away"))
	ctx := opContext(t)
	bed.Devices["away"].Offline()
	opAwaitTarget(t, client, "away", func(t starter.Target) bool { return t.Link == starter.Unreachable })
	unfinished, err := client.Apply(ctx, opSet(opHostname, "late", "away"), starter.UntilCommitted())
	require.NoError(t, err)
	_, err = client.Apply(ctx, opSet(opBanner, "first", "a", "b"))
	require.NoError(t, err)

	copied, done := filepath.Join(t.TempDir(), "copy.db"), make(chan struct{})
	var load errgroup.Group
	load.Go(func() (err error) {
		for n := 0; n < 1000 && err == nil; n++ {
			select {
			case <-done:
				return nil
			default:
				_, err = client.Apply(ctx, opSet(opBanner, fmt.Sprint(n), "a", "b"))
			}
		}
		return err
	})
	bed.MustRun("backup", copied, "--data", bed.Data())
	close(done)
	require.NoError(t, load.Wait())
	assert.Contains(t, opRefused(t, bed, "backup", copied, "--data", bed.Data()), "exists")
	assert.Contains(t, opRefused(t, bed, "backup", copied+"2", "--data", t.TempDir()), "there is no store")

	// The devices get a later term, and a change, that the copy knows nothing of.
	bed.Stop()
	bed.Start()
	bed.MustRun("set", "a,b", opDomain, "after")
	bed.Stop()
	require.NoError(t, os.RemoveAll(bed.Data()))
	require.NoError(t, os.Mkdir(bed.Data(), 0o700))
	require.NoError(t, os.Rename(copied, datadir.Store(bed.Data())))
	bed.Start()

	banners := opJSON[[]starter.Leaf](t, bed, "get", "a,b")
	require.Len(t, banners, 2)
	assert.Equal(t, banners[0].Value, banners[1].Value, "the copy has all of a transaction or none")
	bed.Devices["away"].Online()
	assert.Equal(t, change.Applied, opJSON[starter.Transaction](t, bed, "wait", opIndex(unfinished)).Status)
	assert.Equal(t, `"late"`, bed.Devices["away"].Leaf(opHostname))
	bed.MustRun("set", "a,b", opHostname, "restored")
	assert.Contains(t, opRefused(t, bed, "drift"), "drift on 2 of 3")
	bed.MustRun("sync", "a,b")
	assert.Empty(t, bed.Devices["a"].Leaf(opDomain))
	bed.MustRun("verify")
}

func TestMigrateCommand(t *testing.T) {
	t.Parallel()
	database := pgtest.Start(t).Database(t)
	bed, _ := opStart(t, opOnSQLite("a"))
	bed.MustRun("set", "a", opHostname, "moved")
	log, migrate := bed.MustRun("log", "--output", "json"), []string{"migrate", "--data", bed.Data(), "--store", database}
	assert.Contains(t, opRefused(t, bed, migrate...), "another server is using")
	bed.Stop()
	bed.MustRun(migrate...)
	opRefused(t, bed, migrate...)

	moved := testbed.NewServer(t, "--config", bed.ConfigFile(), "--data", t.TempDir(), "--store", database)
	moved.Start()
	assert.Equal(t, log, moved.MustRun("log", "--output", "json"))
	moved.MustRun("rollback", "1")
	assert.Empty(t, bed.Devices["a"].Leaves())
}

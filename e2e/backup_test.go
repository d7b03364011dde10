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
	"github.com/lockstep-config/lockstep/internal/store/datadir"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// onSQLite keeps a bed on SQLite, whichever store the other tests use.
func onSQLite(targets ...string) testbed.Options {
	return testbed.Options{Targets: testbed.Targets(targets...), Flags: []string{"--store", ""}}
}

func TestBackupRestoresAServer(t *testing.T) {
	t.Parallel()
	bed, client := startConnected(t, onSQLite("a", "b", "away"))
	ctx := patientContext(t)
	bed.Devices["away"].Offline()
	awaitTarget(t, client, "away", func(t starter.Target) bool { return t.Link == starter.Unreachable })
	unfinished, err := client.Apply(ctx, setRequest(hostnamePath, "late", "away"), starter.UntilCommitted())
	require.NoError(t, err)
	_, err = client.Apply(ctx, setRequest(bannerPath, "first", "a", "b"))
	require.NoError(t, err)

	copied, done := filepath.Join(t.TempDir(), "copy.db"), make(chan struct{})
	var load errgroup.Group
	load.Go(func() (err error) {
		for n := 0; n < 1000 && err == nil; n++ {
			select {
			case <-done:
				return nil
			default:
				_, err = client.Apply(ctx, setRequest(bannerPath, fmt.Sprint(n), "a", "b"))
			}
		}
		return err
	})
	bed.MustRun("backup", copied, "--data", bed.Data())
	close(done)
	require.NoError(t, load.Wait())
	assert.Contains(t, runRefused(t, bed, "backup", copied, "--data", bed.Data()), "exists")
	assert.Contains(t, runRefused(t, bed, "backup", copied+"2", "--data", t.TempDir()), "there is no store")

	// The devices get a later term, and a change, that the copy knows nothing of.
	bed.Stop()
	bed.Start()
	bed.MustRun("set", "a,b", domainPath, "after")
	bed.Stop()
	require.NoError(t, os.RemoveAll(bed.Data()))
	require.NoError(t, os.Mkdir(bed.Data(), 0o700))
	require.NoError(t, os.Rename(copied, datadir.Store(bed.Data())))
	bed.Start()

	banners := runJSON[[]starter.Leaf](t, bed, "get", "a,b")
	require.Len(t, banners, 2)
	assert.Equal(t, banners[0].Value, banners[1].Value, "the copy has all of a transaction or none")
	bed.Devices["away"].Online()
	assert.Equal(t, change.Applied, runJSON[starter.Transaction](t, bed, "wait", indexOf(unfinished)).Status)
	assert.Equal(t, `"late"`, bed.Devices["away"].Leaf(hostnamePath))
	assert.Contains(t, runRefused(t, bed, "set", "a,b", hostnamePath, "restored"), "restored from a backup")
	assert.Contains(t, runRefused(t, bed, "drift"), "drift on 2 of 3")
	bed.MustRun("sync", "a,b")
	assert.Empty(t, bed.Devices["a"].Leaf(domainPath))
	bed.MustRun("set", "a,b", hostnamePath, "restored")
	bed.MustRun("verify")
}

func TestMigrateCommand(t *testing.T) {
	t.Parallel()
	database := pgtest.Start(t).Database(t)
	bed, _ := startConnected(t, onSQLite("a"))
	bed.MustRun("set", "a", hostnamePath, "moved")
	log, migrate := bed.MustRun("log", "--output", "json"), []string{"migrate", "--data", bed.Data(), "--store", database}
	assert.Contains(t, runRefused(t, bed, migrate...), "another server is using")
	bed.Stop()
	bed.MustRun(migrate...)
	runRefused(t, bed, migrate...)

	moved := testbed.NewServer(t, "--config", bed.ConfigFile(), "--data", t.TempDir(), "--store", database)
	moved.Start()
	assert.Equal(t, log, moved.MustRun("log", "--output", "json"))
	moved.MustRun("rollback", "1")
	assert.Empty(t, bed.Devices["a"].Leaves())
}

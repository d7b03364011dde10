package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/store/datadir"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

func TestAPostgresStoreKnowsThatItWasRestored(t *testing.T) {
	t.Parallel()
	postgres := pgtest.Start(t)
	url := postgres.Database(t)
	bed := testbed.Start(t, testbed.Options{Targets: []testbed.Target{{Name: "leaf1", Settings: "persistent: false"}}, Flags: []string{"--store", url}})
	bed.MustRun("set", "leaf1", hostnamePath, "dumped")
	restore := postgres.Dump(url)
	bed.MustRun("set", "leaf1", hostnamePath, "later")
	bed.Stop()

	server := testbed.NewServer(t, "--config", bed.ConfigFile(), "--data", t.TempDir(), "--store", restore())
	server.Start()
	assert.Contains(t, server.Run("set", "leaf1", bannerPath, "hello").Stderr, "restored from a backup")
	assert.Equal(t, `"later"`, bed.Devices["leaf1"].Leaf(hostnamePath))
	server.MustRun("import", "leaf1")
	server.MustRun("set", "leaf1", bannerPath, "hello")
	assert.Equal(t, `"later"`, bed.Devices["leaf1"].Leaf(hostnamePath))
}

// The file is a store of format 3 after these steps, on a device that had /snmp/config/location all along:
// set the hostname to "good" under the demo's model, reload with the wide one, which logged an import as 2, and set the banner.
func TestWhatFormat3ImportedForAWiderModelIsBaseline(t *testing.T) {
	t.Parallel()
	const location = "/snmp/config/location"
	held := map[string]string{hostnamePath: `"good"`, bannerPath: `"oops"`, location: `"rack7"`}
	model := testbed.WideModel(t) // The store knows the demo's model by its digest, as it was then.
	require.NoError(t, os.WriteFile(filepath.Join(model.Dir, "lockstep-demo.yang"), unzip(t, "testdata/model-change-3.yang.gz"), 0o600))
	bed := testbed.New(t, testbed.Options{
		Model: model, Targets: []testbed.Target{{Name: "a", Device: simulator.Options{Leaves: held}}}, Flags: []string{"--store", ""},
	})
	require.NoError(t, os.Mkdir(bed.Data(), 0o700))
	require.NoError(t, os.WriteFile(datadir.Store(bed.Data()), unzip(t, "testdata/model-change-3.db.gz"), 0o600))
	bed.Start()
	assert.Contains(t, bed.MustRun("restore", "1"), "Transaction 4 ")
	assert.Equal(t, map[string]string{hostnamePath: `"good"`, location: `"rack7"`}, bed.Devices["a"].Leaves())
	bed.MustRun("rollback", "1", "--and-later")
	assert.Equal(t, map[string]string{location: `"rack7"`}, bed.Devices["a"].Leaves())
	bed.MustRun("drift")
	bed.MustRun("verify")
}

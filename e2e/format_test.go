package e2e

import (
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/store/datadir"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// TestStoresOfEveryFormatOpen starts a server on a backup in each store format. The files are never made again;
// a release with a new format adds one. Each is the demo after these commands:
//
//	set leaf1,leaf2 /system/dns/config/search '[b.example, a.example]' -m ordered --id fixture
//	delete spine1 '/interfaces/interface[name=eth1]'
//	rollback 3
//	set leaf1 /system/config/hostname 'bad name'
//	set leaf2 /system/config/login-banner héllo --on-reject hold         (leaf2 refuses it)
//	set spine1 /system/config/domain-name example.net --wait committed   (spine1 is offline)
func TestStoresOfEveryFormatOpen(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob("testdata/format-*.db.gz")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		targets := testbed.Targets("leaf1", "leaf2", "spine1")
		for n := range targets {
			targets[n].Settings = "persistent: false" // The empty devices get what the store says was applied.
		}
		bed := testbed.New(t, testbed.Options{Targets: targets, Flags: []string{"--store", ""}})
		require.NoError(t, os.Mkdir(bed.Data(), 0o700))
		require.NoError(t, os.WriteFile(datadir.Store(bed.Data()), unzip(t, file), 0o600))
		bed.Start()

		bed.MustRun("wait", "7")
		require.Regexp(t, `(?s)7 .*applied.*6 .*failed.*5 .*aborted.*4 .*rollback 3.*3 .*rolled back by 4.*2 .*ordered.*1 .*jumbo`, bed.MustRun("log"))
		require.Equal(t, `"to leaf2"`, bed.Devices["spine1"].Leaf("/interfaces/interface[name=eth1]/config/description"))
		require.NotContains(t, bed.MustRun("get", "spine1", "--at", "3"), "eth1")
		require.Contains(t, bed.MustRun("set", "leaf1,leaf2", "/system/dns/config/search", "[b.example, a.example]", "-m", "ordered", "--id", "fixture"), "Transaction 2 ")
		require.Contains(t, bed.MustRun("targets", "leaf2"), "held by 6")
		require.Contains(t, bed.MustRun("get", "leaf2"), "héllo")

		bed.MustRun("rollback", "1", "--and-later")
		for name, device := range bed.Devices {
			require.Equal(t, "1500", device.Leaf("/interfaces/interface[name=eth0]/config/mtu"), name)
		}
		bed.MustRun("verify")
	}
}

func unzip(t *testing.T, file string) []byte {
	zipped, err := os.Open(file)
	require.NoError(t, err)
	defer zipped.Close()
	reader, err := gzip.NewReader(zipped)
	require.NoError(t, err)
	data, err := io.ReadAll(reader)
	require.NoError(t, err)
	return data
}

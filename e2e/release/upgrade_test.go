package release_test

import (
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/releasetest"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/temporaltest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// These two follow the steps of docs/how-to/upgrade.md.

// TestUpgradeOneServer replaces the binary of a server with SQLite and the embedded Temporal.
func TestUpgradeOneServer(t *testing.T) {
	eachRelease(t, func(t *testing.T, r releasetest.Release) {
		w := newWork(t, r, "--store", "")
		server, flags := w.bed.Server, []string{"--config", w.bed.ConfigFile(), "--data", w.bed.Data()}
		temporal := temporaltest.Dial(t, server.Addresses().Temporal)
		w.begin(temporal)
		running, before := w.inFlight(temporal), w.view(w.oldCLI(server))

		w.newCLI(server).run("models", "check", "--config", w.bed.ConfigFile())
		backup := filepath.Join(t.TempDir(), "before.db")
		server.MustRun("backup", backup, "--data", w.bed.Data())
		assert.Contains(t, refusalToServe(t, testbed.Binary(t), flags...), "another server is using the data folder")
		w.beginLapsing() // The release still writes, so that attempt has migrated nothing.
		running["lapsing"] = w.resting(temporal, "lapsing")

		server.Stop()
		server.Program = ""
		server.Start()
		w.requireWhole(before, w.oldCLI(server), w.newCLI(server))
		w.finish(server)
		w.requireEnded(temporaltest.Dial(t, server.Addresses().Temporal), running)

		server.Stop()
		if migrates(t, r) {
			assert.Contains(t, refusalToServe(t, r.Binary(t), flags...), "from a newer release")
		}
		w.bed.RestoreBackup(backup)
		server.Program = r.Binary(t)
		server.Start()
		assert.Contains(t, server.MustRun("show", w.indexes["held"]), "not on this device")
	})
}

// TestUpgradeACluster starts a new node beside one of the release, on PostgreSQL and an outside Temporal.
func TestUpgradeACluster(t *testing.T) {
	eachRelease(t, func(t *testing.T, r releasetest.Release) {
		r.Binary(t)
		temporal := temporaltest.Start(t)
		shared := []string{"--store", pgtest.Start(t).Database(t), "--temporal", temporal.Address}
		w := newWork(t, r, append(shared, "--name", "node1")...)
		shared = append(shared, "--config", w.bed.ConfigFile())
		node1, node2 := w.bed.Server, testbed.NewServer(t, append(shared, "--name", "node2")...)
		w.begin(temporal)
		running, before := w.inFlight(temporal), w.view(w.oldCLI(node1))
		w.beginLapsing()
		running["lapsing"] = w.resting(temporal, "lapsing")

		node2.Start()
		if migrates(t, r) {
			node2.Stop() // Whatever reaches a device now comes from the old node.
			w.requireStopped(node1)
			assert.Contains(t, refusalToServe(t, r.Binary(t), shared...), "from a newer release")
			node2.Start()
		}
		w.requireWhole(before, w.oldCLI(node2), w.newCLI(node2))
		w.finish(node2)
		w.requireEnded(temporal, running)

		node1.Stop()
		node1.Program = ""
		node1.Start()
		assert.Equal(t, http.StatusOK, readiness(t, node1))
		w.newCLI(node2).await(`"node":"node1`, "targets", "--output", "json")
		node1.MustRun("set", "*", hostname, "upgraded")
		node1.MustRun("verify")
	})
}

// requireStopped requires that a node of the release, whose store has been migrated, does nothing more and says why.
func (w *work) requireStopped(node *testbed.Server) {
	const why = "a newer release has migrated the store"
	away, partner := w.bed.Devices["away"], w.bed.Devices["partner"]
	heard := len(away.Journal()) + len(partner.Journal())

	// The node has changes waiting for this device. It connects, is given no term, and hangs up.
	away.Online()
	require.Eventually(w, func() bool { return away.Connections() > 0 }, testbed.Patience, time.Millisecond)
	require.Eventually(w, func() bool { return away.Connections() == 0 }, testbed.Patience, time.Millisecond)

	for _, args := range [][]string{
		{"set", "partner", banner, "too late"}, {"confirm", w.indexes["pending"]}, {"set", "drafted", banner, "too late", "--candidate", w.candidate},
	} {
		refused := node.Run(args...)
		assert.Equal(w, 1, refused.Status, args)
		assert.Contains(w, refused.Stderr, why, args)
	}
	assert.Equal(w, http.StatusServiceUnavailable, readiness(w.T, node))
	for _, line := range []string{why, "leaves its workflows to the others"} {
		testbed.Eventually(w, func() error { return contains(node.Log(), line) })
	}
	away.Offline()
	assert.Equal(w, heard, len(away.Journal())+len(partner.Journal()))
}

// migrates reports whether today's store has a later format than the release's.
func migrates(t *testing.T, r releasetest.Release) bool {
	format := func(root string) int {
		files, err := filepath.Glob(filepath.Join(root, "internal", "store", "migrations", "*.sql"))
		require.NoError(t, err)
		require.NotEmpty(t, files)
		return len(files)
	}
	return format(sharedtest.Root()) > format(r.Source(t))
}

// refusalToServe requires that a server does not start, and returns what it says.
func refusalToServe(t *testing.T, program string, flags ...string) string {
	refused := testbed.Exec(t, nil, program, append([]string{"serve", "--listen", "127.0.0.1:0", "--http-listen", ""}, flags...)...)
	require.Equal(t, 1, refused.Status, refused.Stderr)
	return refused.Stderr
}

func readiness(t *testing.T, node *testbed.Server) int {
	answer, err := http.Get("http://" + node.Addresses().HTTP + "/readyz")
	require.NoError(t, err)
	require.NoError(t, answer.Body.Close())
	return answer.StatusCode
}

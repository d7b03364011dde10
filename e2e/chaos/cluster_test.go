package chaos_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// site is a run on three nodes, PostgreSQL and an outside Temporal.
type site struct {
	*run
	postgres *pgtest.Server
	temporal *temporalServer
	// lines holds each node's line to the store.
	lines []*proxy
}

func nodeName(n int) string { return fmt.Sprintf("node%d", n+1) }

// newSite starts the nodes together, on an empty database and a namespace without search attributes.
func newSite(t *testing.T) *site {
	s := &site{postgres: pgtest.Start(t), temporal: startTemporal(t), run: newRun(t, *devices)}
	// Until the storm, a Set that hangs must outlast a failover.
	s.timeout = time.Minute
	s.bed.Configure(s.file())
	database := s.postgres.Database(t)
	s.nodes = nil
	for n := range 3 {
		line := newProxy(t, s.postgres.Address())
		s.lines = append(s.lines, line)
		s.nodes = append(s.nodes, testbed.NewServer(t, "--name", nodeName(n), "--config", s.bed.ConfigFile(), "--temporal", s.temporal.address,
			"--store", strings.Replace(database, s.postgres.Address(), line.Addr().String(), 1)))
	}
	testbed.Binary(t)
	var starting sync.WaitGroup
	for _, node := range s.nodes {
		starting.Go(node.Start)
	}
	if starting.Wait(); t.Failed() {
		t.FailNow()
	}
	return s
}

// edit changes the configuration file that the nodes share, and has some of them reload it.
func (s *site) edit(from, to string, reload ...*testbed.Server) {
	text, err := os.ReadFile(s.bed.ConfigFile())
	require.NoError(s, err)
	require.Contains(s, string(text), from)
	require.NoError(s, os.WriteFile(s.bed.ConfigFile(), []byte(strings.ReplaceAll(string(text), from, to)), 0o600))
	for _, node := range reload {
		node.MustRun("reload")
	}
}

func TestCluster(t *testing.T) {
	if !*cluster {
		t.Skip(`"make test-cluster" runs this`)
	}
	s := newSite(t)
	// These build on each other, and the storm's checkers judge their changes too.
	for _, step := range []func(){
		s.searchAttributesAreRegistered,
		s.anyNodeServesASubscription,
		s.aKilledNodeIsReplaced,
		s.aStoppedNodeHandsOver,
		s.aPausedNodeIsFenced,
		s.aCutOffNodeHoldsNobodyUp,
		s.differingInventoriesAreDetected,
		s.healthTellsTheTruth,
	} {
		s.awaitSpread()
		step()
	}
	_, err := s.reconfigure(t.Context(), s.nodes[0], func() { s.timeout = time.Second })
	require.NoError(t, err)
	s.storm(slices.Concat(s.deviceFaults(), s.deviceFaults(), s.workflowFaults(), s.clusterFaults()))
}

// outlastLease is long enough for the other nodes to give a silent one up.
const outlastLease = 8 * time.Second

func (s *site) freeze(n int) (thaw func()) {
	s.nodes[n].Signal(syscall.SIGSTOP)
	return func() { s.nodes[n].Signal(syscall.SIGCONT) }
}

func (s *site) kill(n int) (restart func()) {
	s.nodes[n].Kill()
	return func() { s.start(s.nodes[n]) }
}

func (s *site) stopPostgres(int) (restart func()) {
	s.postgres.Stop()
	return s.postgres.Resume
}

func (s *site) stopTemporal(int) (restart func()) {
	s.temporal.kill()
	return s.temporal.start
}

func (s *site) resetLine(n int) (mend func()) { return s.lines[n].reset() }

func (s *site) swallowLine(n int) (mend func()) { return s.lines[n].blackHole() }

func (s *site) clusterFaults() []fault {
	outage := func(name string, length time.Duration, begin func(node int) (end func())) fault {
		return always(name, func(random *rand.Rand) {
			end := begin(random.IntN(len(s.nodes)))
			pause.For(s.Context(), length)
			end()
		})
	}
	return []fault{
		outage("kill -9", 0, s.kill),
		outage("kill -9 until the lease is over", outlastLease, s.kill),
		outage("SIGSTOP", outlastLease, s.freeze),
		outage("reset the line to the store", time.Second, s.resetLine),
		outage("black hole between a node and the store", outlastLease, s.swallowLine),
		outage("restart PostgreSQL", time.Second, s.stopPostgres),
		outage("restart Temporal", time.Second, s.stopTemporal),
		always("rolling restart", func(*rand.Rand) {
			for _, node := range s.nodes {
				node.Stop()
				s.start(node)
			}
		}),
	}
}

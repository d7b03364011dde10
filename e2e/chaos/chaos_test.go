package chaos_test

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/log"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
)

var (
	seed    = flag.Uint64("seed", 1, "chooses the requests and the faults; their timing still varies")
	soak    = flag.Bool("soak", false, "run TestSoak: 10,000 transactions and 200 faults")
	cluster = flag.Bool("cluster", false, "run TestCluster, which needs PostgreSQL and the temporal command")
)

const (
	devices = 6
	clients = 8
)

func silence() log.Logger { return log.NewStructuredLogger(slog.New(slog.DiscardHandler)) }

func TestChaos(t *testing.T) {
	stormOneServer(t, plan{transactions: 200, gap: 10, limit: 4 * time.Minute})
}

func TestSoak(t *testing.T) {
	if !*soak {
		t.Skip(`"make soak" runs this`)
	}
	stormOneServer(t, plan{transactions: 10_000, faults: 200, gap: 40, limit: 30 * time.Minute})
}

func stormOneServer(t *testing.T, p plan) {
	r := newRun(t, devices)
	server := r.bed.Server
	server.Start()
	// Devices fail more often than servers do.
	r.storm(p, slices.Concat(r.deviceFaults(), r.deviceFaults(), r.workflowFaults(), []fault{
		always("kill -9", func(*rand.Rand) {
			server.Kill()
			server.Start()
		}),
		always("kill -9 and delete temporal.db", func(*rand.Rand) {
			server.Kill()
			files, err := filepath.Glob(filepath.Join(r.bed.Data(), "temporal.db*"))
			require.NoError(t, err)
			require.NotEmpty(t, files)
			for _, file := range files {
				require.NoError(t, os.Remove(file))
			}
			server.Start()
		}),
	}))
}

// load runs clients and an operator until stop is called.
func (r *run) load() (stop func()) {
	ctx, cancel := context.WithCancel(r.Context())
	var users sync.WaitGroup
	for n := range uint64(clients) {
		users.Go(func() { r.client(ctx, rand.New(rand.NewPCG(*seed, n))) })
	}
	users.Go(func() { r.operator(ctx, rand.New(rand.NewPCG(*seed, clients))) })
	return func() {
		cancel()
		users.Wait()
	}
}

// storm runs the load while the faults strike, and then has both checkers judge.
func (r *run) storm(p plan, faults []fault) {
	r.Logf("seed %d", *seed)
	r.awaitTargets(r.nodes[0], ready)
	began := time.Now()
	stop := r.load()
	defer stop()
	struck := r.strike(rand.New(rand.NewPCG(*seed, clients+1)), faults, p)
	stop()
	e := r.conclude()

	total := 0
	for _, n := range struck {
		total += n
	}
	outcomes := tally(e)
	r.Logf("%d transactions and %d faults in %s\nfaults: %v\noutcomes: %v", len(e.Log), total, time.Since(began).Round(time.Second), struck, outcomes)
	for _, outcome := range []string{"change applied", "change aborted", "rollback applied", "proposal undone", "answer applied", "answer committed"} {
		assert.NotZero(r, outcomes[outcome], "the storm had no %s, so it shows too little", outcome)
	}
}

func tally(e chaos.Evidence) map[string]int {
	counts := map[string]int{}
	for _, tx := range e.Log {
		counts[fmt.Sprint(tx.Kind, " ", tx.Status)]++
		if tx.Status == change.Failed && tx.Kind == change.KindChange {
			counts[fmt.Sprint("failed ", tx.Isolation, " ", tx.OnReject)]++
		}
		for _, p := range tx.Proposals {
			counts[fmt.Sprint("proposal ", p.State)]++
		}
	}
	for _, c := range e.Calls {
		if c.Answer != chaos.Unknown {
			counts[fmt.Sprint("answer ", c.Answer)]++
		}
	}
	return counts
}

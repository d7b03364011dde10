package chaos_test

import (
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/log"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

var (
	seed         = flag.Uint64("seed", 1, "chooses the requests and the faults; their timing still varies")
	transactions = flag.Int("transactions", 400, "the fewest transactions of a storm")
	faults       = flag.Int("faults", 40, "the fewest faults of a storm")
	devices      = flag.Int("devices", 6, "the devices of a storm")
	rounds       = flag.Int("rounds", 3, "how often TestOperations does each operation")
	cluster      = flag.Bool("cluster", false, "run TestCluster, which needs PostgreSQL and the temporal command")
	kept         = flag.String("evidence", "", "the evidence.json of a failed storm, for TestKeptEvidence to judge again")
)

const clients = 12

func silence() log.Logger { return log.NewStructuredLogger(slog.New(slog.DiscardHandler)) }

// TestChaos is also the soak, with higher counts.
func TestChaos(t *testing.T) {
	r := newRun(t, *devices)
	server := r.bed.Server
	server.Start()
	// Devices fail more often than servers do.
	r.storm(slices.Concat(r.deviceFaults(), r.deviceFaults(), r.workflowFaults(), []fault{
		always("kill -9", func(*rand.Rand) {
			server.Kill()
			r.start(server)
		}),
		always("kill -9 and delete temporal.db", func(*rand.Rand) {
			server.Kill()
			files, err := filepath.Glob(filepath.Join(r.bed.Data(), "temporal.db*"))
			require.NoError(t, err)
			require.NotEmpty(t, files)
			for _, file := range files {
				require.NoError(t, os.Remove(file))
			}
			r.start(server)
		}),
	}))
}

// storm is the faults that strike a run.
type storm struct {
	*run
	began  time.Time
	struck tally
	// diary says when each fault struck.
	diary strings.Builder
}

// storm runs the load until both counts are reached, each fault has struck and each kind of work has happened.
// Then it has both checkers judge.
func (r *run) storm(kinds []fault) {
	r.Logf("seed %d", *seed)
	r.awaitTargets(r.nodes[0], ready)
	s := &storm{run: r, began: time.Now(), struck: tally{}}
	defer func() {
		if r.Failed() {
			r.keep(s.diary.String())
		}
	}()
	stop := r.load(r.everything())
	defer stop()
	s.strike(rand.New(rand.NewPCG(*seed, clients+1)), kinds)
	s.awaitWork()
	stop()
	r.Log(s.progress())

	e := r.conclude()
	var rollouts []starter.Rollout
	for _, roll := range e.Rollouts {
		rollouts = append(rollouts, roll.End)
	}
	work := r.count(e.Log, rollouts)
	r.Logf("judged %d transactions and %d faults after %s\nfaults:%s\nwork:%s", len(e.Log), s.struck.sum(), time.Since(s.began).Round(time.Second), s.struck, work)
	assert.Empty(r, work.missing(), "the storm shows too little")
	assert.NotZero(r, work["proposal undone"], "the storm shows too little")
	for _, node := range r.nodes {
		for line := range strings.Lines(node.Log()) {
			assert.NotRegexp(r, "panic|cannot be listed", line)
		}
	}
}

func (s *storm) progress() string {
	took, done := time.Since(s.began), s.newest.Load()
	return fmt.Sprintf("%d transactions and %d faults in %s, which is %.0f transactions a second", done, s.struck.sum(), took.Round(time.Second), float64(done)/took.Seconds())
}

// inTime ends a storm that has got stuck, or has failed already.
func (s *storm) inTime() {
	require.Less(s, time.Since(s.began), 4*time.Minute+time.Duration(*transactions)*50*time.Millisecond, "%s:%s", s.progress(), s.struck)
	require.False(s, s.Failed())
}

// strike lets the faults strike in rounds, each in a new order, and spread evenly over the transactions.
func (s *storm) strike(random *rand.Rand, kinds []fault) {
	needless := func(f fault) bool { return s.struck[f.name] > 0 && s.struck.sum() >= *faults }
	for round := slices.Clone(kinds); len(round) > 0; round = slices.DeleteFunc(slices.Clone(kinds), needless) {
		random.Shuffle(len(round), func(a, b int) { round[a], round[b] = round[b], round[a] })
		for _, f := range round {
			if s.inTime(); needless(f) {
				continue
			}
			s.awaitProgress(max(5, (*transactions-int(s.newest.Load()))/max(1, *faults-s.struck.sum())))
			at, index, hit := time.Now(), s.newest.Load(), f.strike(random)
			if fmt.Fprintf(&s.diary, "%s at %d: %s (hit: %t)\n", at.Format(time.StampMilli), index, f.name, hit); hit {
				s.struck[f.name]++
			}
		}
		// The check must hold on a moving installation too. It may well fail to run.
		if verdict, err := s.verify(); err == nil {
			require.Empty(s, verdict.Violations)
		}
		s.Log(s.progress())
	}
}

// awaitWork returns once there are enough transactions, and each kind of work has happened.
func (s *storm) awaitWork() {
	for int(s.newest.Load()) < *transactions {
		s.inTime()
		s.awaitProgress(10)
	}
	testbed.Eventually(s, func() error {
		work, err := ask(s.Context(), s.nodes[0], s.countSoFar)
		if missing := work.missing(); err == nil && len(missing) > 0 {
			s.awaitProgress(20)
			return fmt.Errorf("the storm lacks %q", missing)
		}
		return err
	})
}

package chaos_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
	"github.com/lockstep-config/lockstep/workflows"
)

// rolling is one rollout of a new hostname, on devices that no other rollout has at the time.
type rolling struct {
	name    string
	targets []change.Target
	// bad is the target on which the check fails, if any.
	bad    change.Target
	before map[change.Target]string
}

const rolledState = "/system/state/hostname"

func (r *run) startRolling(name string, targets []change.Target, bad change.Target) rolling {
	roll := rolling{name: name, targets: targets, bad: bad, before: map[change.Target]string{}}
	settle, timeout := change.Duration(300*time.Millisecond), change.Duration(3*time.Second)
	value := json.RawMessage(strconv.Quote(name))
	request := change.Request{Changes: map[change.Target]change.Change{}, Rollout: &change.Rollout{
		Waves:  []change.Wave{{Targets: targets[0]}, {Targets: "*", Batch: "50%"}},
		Checks: []change.Check{{Path: rolledState, Equals: value}}, Settle: &settle, Timeout: &timeout,
	}}
	for _, target := range targets {
		request.Changes[target] = change.Change{Update: change.Assignments{{Path: chaos.Hostname, Value: value}}}
		roll.before[target] = r.device(target).Leaf(chaos.Hostname)
		require.NoError(r, r.device(target).Alter(rolledState, map[bool]string{true: `"stale"`}[target == bad]))
	}
	_, err := ask(r.Context(), r.nodes[0], func(ctx context.Context, c *starter.Client) (starter.Rollout, error) {
		return c.StartRollout(ctx, request, starter.WithID(name))
	})
	require.NoError(r, err)
	return roll
}

// finish resumes the rollout whenever it pauses, as an operator would, and returns how it ends.
func (r *run) finish(roll rolling) (end starter.Rollout, resumed int) {
	testbed.Eventually(r, func() (err error) {
		end, err = ask(r.Context(), r.nodes[0], func(ctx context.Context, c *starter.Client) (starter.Rollout, error) {
			now, err := c.ShowRollout(ctx, roll.name)
			if now.Status == change.RolloutPaused {
				require.NotEmpty(r, now.Reason)
				resumed++
				return c.ResumeRollout(ctx, roll.name)
			}
			return now, err
		})
		if err == nil && !end.Status.Ended() {
			err = fmt.Errorf("%+v", end)
		}
		return err
	})
	return end, resumed
}

// judgeRollout goes by what the devices have recorded, and not by what the server says.
func (r *run) judgeRollout(roll rolling, end starter.Rollout, resumed int) {
	value := strconv.Quote(roll.name)
	require.Contains(r, []change.RolloutStatus{change.RolloutComplete, change.RolloutUndone, change.RolloutCanceled}, end.Status, end.Summary)
	require.False(r, roll.bad != "" && end.Status == change.RolloutComplete, "its check cannot have passed")
	var ahead time.Time
	var blocked bool
	for _, b := range slices.Concat(end.Waves[0].Batches, end.Waves[1].Batches) {
		var latest time.Time
		for _, target := range b.Targets {
			var got []time.Time
			for _, record := range r.device(target).Journal() {
				if record.Applied && slices.ContainsFunc(record.Changes, func(c simulator.Change) bool { return c.New == value && c.Old != value }) {
					got = append(got, record.Time)
				}
			}
			want := roll.before[target]
			if end.Status == change.RolloutComplete {
				want = value
			}
			require.Equal(r, want, r.device(target).Leaf(chaos.Hostname), "%s, after: %s", target, end.Summary)
			require.LessOrEqual(r, len(got), 1+resumed, "%s got its batch twice", target)
			if len(got) > 0 {
				require.False(r, blocked, "%s got a batch that comes after one which has not passed", target)
				require.GreaterOrEqual(r, got[0].Sub(ahead), time.Duration(end.Settle), "%s got its batch before the one ahead had settled", target)
				latest = slices.MaxFunc(append(got, latest), time.Time.Compare)
			}
		}
		ahead, blocked = latest, blocked || latest.IsZero() || slices.Contains(b.Targets, roll.bad)
	}
}

// TestRolloutsUnderChaos strikes while two rollouts run side by side, of which one may have a check that fails.
func TestRolloutsUnderChaos(t *testing.T) {
	r := &run{T: t}
	var targets []testbed.Target
	for n := range 10 {
		r.targets = append(r.targets, change.Target(fmt.Sprint("leaf", n)))
		targets = append(targets, testbed.Target{Name: string(r.targets[n]), Device: simulator.Options{Leaves: baseline()}, Settings: "timeout: 1s"})
	}
	r.bed = testbed.Start(t, testbed.Options{Targets: targets})
	r.nodes = []*testbed.Server{r.bed.Server}
	random := rand.New(rand.NewPCG(*seed, 0))
	hit := func(with interference, workflow string) func() bool {
		return func() bool { return r.interfere(random, with, workflow, "Running", 2*time.Second) }
	}
	crash := func(lose string) func() bool {
		return func() bool {
			r.bed.Kill()
			files, err := filepath.Glob(filepath.Join(r.bed.Data(), lose))
			for _, file := range files {
				require.NoError(t, os.Remove(file))
			}
			r.bed.Start()
			return err == nil
		}
	}
	last := r.device(r.targets[4])
	rounds := []map[string]func() bool{
		{"kill -9": crash("nothing"), "reset a Transaction": hit(reset, workflows.TransactionName)},
		{"lose temporal.db": crash("temporal.db*"), "terminate a Transaction": hit(terminate, workflows.TransactionName)},
		{"terminate a Rollout": hit(terminate, workflows.RolloutName), "reset a Rollout": hit(reset, workflows.RolloutName), "a device goes away": func() bool {
			last.Offline()
			time.AfterFunc(time.Second, last.Online)
			return true
		}},
		{"cancel a Rollout": hit(cancelWorkflow, workflows.RolloutName), "a device refuses": func() bool {
			return last.Inject(simulator.Fault{Kind: simulator.ApplyThenFail, Path: chaos.Hostname, Value: "a3"}) == nil
		}},
	}
	if *soak {
		rounds = slices.Repeat(rounds, 20)
	}
	ends, struck := map[change.RolloutStatus]int{}, 0
	for n, faults := range rounds {
		r.awaitTargets(r.nodes[0], ready)
		rolls := []rolling{
			r.startRolling(fmt.Sprint("a", n), r.targets[:5], ""),
			r.startRolling(fmt.Sprint("b", n), r.targets[5:], pick(random, append([]change.Target{""}, r.targets[5:]...))),
		}
		for name, strike := range faults {
			pause.For(t.Context(), time.Duration(random.IntN(400))*time.Millisecond)
			if strike() {
				struck++
				t.Log(name)
			}
		}
		for _, roll := range rolls {
			end, resumed := r.finish(roll)
			r.judgeRollout(roll, end, resumed)
			ends[end.Status]++
		}
		r.heal()
	}
	t.Logf("seed %d: %d faults, and the ends %v", *seed, struck, ends)
	require.Greater(t, struck, len(rounds))
	require.NotZero(t, ends[change.RolloutComplete]*ends[change.RolloutUndone], "the run shows too little")
	r.bed.MustRun("verify")
}

// TestClusterRollout kills the only node that has ever driven a rollout, while that checks its second batch.
func TestClusterRollout(t *testing.T) {
	if !*cluster {
		t.Skip(`"make test-cluster" runs this`)
	}
	s := newSite(t)
	s.nodes[1].Stop()
	s.nodes[2].Stop()
	s.awaitTargets(s.nodes[0], ready)
	roll := s.startRolling("failover", s.targets, "")
	testbed.Eventually(t, func() error {
		if s.device(s.targets[1]).Leaf(chaos.Hostname) != strconv.Quote(roll.name) {
			return errors.New("the second batch has not been sent")
		}
		return nil
	})
	s.nodes[0].Kill()
	s.nodes = s.nodes[1:2]
	s.nodes[0].Start()
	end, resumed := s.finish(roll)
	require.Equal(t, change.RolloutComplete, end.Status, end.Summary)
	s.judgeRollout(roll, end, resumed)
}

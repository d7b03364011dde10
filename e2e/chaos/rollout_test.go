package chaos_test

import (
	"context"
	"encoding/json"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/starter"
)

// startRollout sends a new mark to the first target, and then to the others in two halves. Its check fails on the
// spoiled target, if there is one.
func (r *run) startRollout(ctx context.Context, random *rand.Rand, settle time.Duration, targets []change.Target, spoiled change.Target) (chaos.Mark, error) {
	roll := chaos.Rollout{Mark: r.newMark(), Writes: map[change.Target]chaos.Write{}}
	request := change.Request{Changes: map[change.Target]change.Change{}, Rollout: &change.Rollout{
		Waves:  []change.Wave{{Targets: targets[0]}, {Targets: "*", Batch: "50%"}},
		Checks: []change.Check{{Path: chaos.Rolled, Equals: json.RawMessage(strconv.Quote(string(roll.Mark)))}},
		Settle: new(change.Duration(settle)), Timeout: new(change.Duration(100 * time.Millisecond)),
	}}
	for _, name := range targets {
		w := chaos.Write{Rolled: roll.Mark}
		if name == spoiled {
			w.Rolled += "-spoiled"
		}
		roll.Writes[name], request.Changes[name] = w, w.Change(roll.Mark)
	}
	r.mu.Lock()
	r.rollouts[roll.Mark] = roll
	r.mu.Unlock()
	return roll.Mark, r.persist(ctx, random, func(ctx context.Context, c *starter.Client) (starter.Rollout, error) {
		return c.StartRollout(ctx, request, starter.WithID(string(roll.Mark)))
	})
}

// persist repeats a call about a rollout until it has an answer.
func (r *run) persist(ctx context.Context, random *rand.Rand, call func(context.Context, *starter.Client) (starter.Rollout, error)) error {
	for ; ctx.Err() == nil; pause.For(ctx, retryPause) {
		attempt, cancel := context.WithTimeout(ctx, attemptTime)
		_, err := ask(attempt, pick(random, r.nodes), call)
		if cancel(); !passing(err) {
			return err
		}
	}
	return ctx.Err()
}

func (r *run) someTargets(random *rand.Rand, count int) (some []change.Target) {
	for _, n := range random.Perm(len(r.targets))[:count] {
		some = append(some, r.targets[n])
	}
	return some
}

// rollOutOnce waits for a rollout, and sometimes has it undone afterwards. It may well be refused for overlapping another.
func (r *run) rollOutOnce(ctx context.Context, random *rand.Rand) {
	targets := r.someTargets(random, 2+random.IntN(2))
	name, err := r.startRollout(ctx, random, 20*time.Millisecond, targets, pick(random, []change.Target{"", "", "", pick(random, targets)}))
	if err != nil {
		return
	}
	_ = r.persist(ctx, random, func(ctx context.Context, c *starter.Client) (starter.Rollout, error) { // The judge sees how it ends.
		end, err := c.WaitRollout(ctx, string(name))
		if end.Status == change.RolloutFailed || end.Status == change.RolloutComplete && random.IntN(5) == 0 {
			return c.UndoRollout(ctx, string(name))
		}
		return end, err
	})
}

// whileRolling starts a rollout that takes a while, so that there is a workflow to hit.
func (r *run) whileRolling(random *rand.Rand, do func() bool) bool {
	ctx, cancel := context.WithTimeout(r.Context(), attemptTime)
	defer cancel()
	_, err := r.startRollout(ctx, random, 200*time.Millisecond, r.someTargets(random, 2), "")
	return err == nil && do()
}

// TestClusterRollout kills the only node that has ever driven a rollout, while that checks its second batch.
func TestClusterRollout(t *testing.T) {
	if !*cluster {
		t.Skip(`"make test-cluster" runs this`)
	}
	s := newSite(t)
	s.nodes[1].Stop()
	s.nodes[2].Stop()
	first, second := s.nodes[:1], s.nodes[1:2]
	s.nodes = first
	s.awaitTargets(s.nodes[0], ready)
	name, err := s.startRollout(t.Context(), rand.New(rand.NewPCG(*seed, 0)), 300*time.Millisecond, s.targets, "")
	require.NoError(t, err)
	s.awaitMark(s.targets[1], chaos.Rolled, name)
	s.nodes[0].Kill()
	s.nodes = second
	s.nodes[0].Start()
	end := s.conclude().Rollouts[name].End
	require.Equal(t, change.RolloutComplete, end.Status, end.Summary)
}

package chaos_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// operate does what each held target and each paused rollout advises. It returns why the installation is not at rest, or nil.
func (r *run) operate(ctx context.Context, random *rand.Rand) error {
	ctx, cancel := context.WithTimeout(ctx, attemptTime)
	defer cancel()
	node := pick(random, r.nodes)
	targets, err := targetsAt(ctx, node)
	var hands sync.WaitGroup
	defer hands.Wait()
	for _, t := range targets {
		if t.Held != "" || t.Unfinished > 0 || !ready(t) {
			err = errors.Join(err, fmt.Errorf("%+v", t))
		}
		if t.Held != "" {
			hands.Go(func() { r.free(ctx, node, t) })
		}
	}
	_, rolling := ask(ctx, node, func(ctx context.Context, c *starter.Client) (bool, error) { return true, r.steer(ctx, c) })
	return errors.Join(err, rolling)
}

var rollbackAdvice = regexp.MustCompile(`lockstep rollback (\d+) --and-later`)

func (r *run) free(ctx context.Context, node *testbed.Server, t starter.Target) {
	request := change.Request{Sync: []change.Target{t.Name}}
	if advice := rollbackAdvice.FindStringSubmatch(t.Held); advice != nil {
		index, _ := strconv.Atoi(advice[1]) // It is all digits.
		request = change.Request{Rollback: change.Index(index), AndLater: true}
	}
	at := func() *testbed.Server { return node }
	call, err := r.send(ctx, at, chaos.Call{Request: request}, chaos.Applied)
	if r.note(call); err != nil && strings.Contains(err.Error(), "add --force") {
		request.Force = true
		r.applyAt(ctx, at, chaos.Call{Request: request}, chaos.Applied)
	}
}

// steer resumes a rollout that has paused, and aborts one that keeps doing so. It returns an error while one is unfinished.
func (r *run) steer(ctx context.Context, c *starter.Client) error {
	const patience = 3
	list, err := c.Rollouts(ctx)
	for _, roll := range list {
		if !roll.Status.Ended() {
			err = errors.Join(err, errors.New(roll.Summary))
		}
		if roll.Status != change.RolloutPaused {
			continue
		}
		act := c.AbortRollout
		r.mu.Lock()
		if known := r.rollouts[chaos.Mark(roll.Name)]; known.Resumed < patience {
			known.Resumed++
			r.rollouts[known.Mark], act = known, c.ResumeRollout
		}
		r.mu.Unlock()
		_, refused := act(ctx, roll.Name)
		err = errors.Join(err, refused)
	}
	return err
}

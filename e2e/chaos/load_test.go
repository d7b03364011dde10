package chaos_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/starter"
)

// work is one kind of thing that a client does.
type work func(context.Context, *rand.Rand)

// A mix has each kind of work as often as its weight says.
type mix []work

func weighted(weight int, w work) mix { return slices.Repeat(mix{w}, weight) }

// changes is the work that leaves nothing to do once its transactions have ended.
func (r *run) changes() mix {
	return slices.Concat(weighted(400, r.changeOnce), weighted(200, r.setOnce), weighted(130, r.rollBackOnce), weighted(200, r.intendOnce))
}

// everything changes the scope less often where there are many targets, since that takes an index for each of them.
func (r *run) everything() mix {
	return slices.Concat(r.changes(), weighted(40, r.confirmOnce), weighted(20, r.rollOutOnce), weighted(max(1, 60/len(r.targets)), r.rescopeOnce))
}

// load runs clients and an operator until stop is called.
func (r *run) load(m mix) (stop func()) {
	ctx, cancel := context.WithCancel(r.Context())
	var users sync.WaitGroup
	for n := range uint64(clients) {
		users.Go(func() {
			for random := rand.New(rand.NewPCG(*seed, n)); ctx.Err() == nil; {
				pick(random, m)(ctx, random)
			}
		})
	}
	users.Go(func() {
		for random := rand.New(rand.NewPCG(*seed, clients)); ctx.Err() == nil; pause.For(ctx, retryPause) {
			_ = r.operate(ctx, random) // Nothing is expected to be at rest yet.
		}
	})
	return func() {
		cancel()
		users.Wait()
	}
}

func randomIsolation(random *rand.Rand) change.Isolation {
	return pick(random, []change.Isolation{change.Serializable, change.ReadCommitted})
}

func randomSettings(random *rand.Rand) change.Request {
	return change.Request{Isolation: randomIsolation(random), OnReject: pick(random, []change.OnReject{change.Undo, change.Hold})}
}

func randomWait(random *rand.Rand) chaos.Answer {
	return pick(random, []chaos.Answer{chaos.Applied, chaos.Applied, chaos.Committed})
}

// randomWrites sometimes breaks the model, and sometimes writes what is not in the scope.
func (r *run) randomWrites(random *rand.Rand) map[change.Target]chaos.Write {
	writes := map[change.Target]chaos.Write{}
	for range 1 + random.IntN(3) {
		w := chaos.Write{Interface: fmt.Sprintf("eth%d", random.IntN(6)), Delete: random.IntN(4) == 0, Wide: random.IntN(20) == 0}
		if random.IntN(10) == 0 {
			w.Interface = chaos.Spare
		}
		if !w.Delete {
			w.MTU = pick(random, []int{0, 0, 1500, 9000})
			if random.IntN(30) == 0 {
				w.MTU = chaos.MinMTU - 1
			}
		}
		writes[pick(random, r.targets)] = w
	}
	return writes
}

func (r *run) changeOnce(ctx context.Context, random *rand.Rand) {
	r.apply(ctx, random, r.newChange(randomSettings(random), r.randomWrites(random)), randomWait(random))
}

func (r *run) setOnce(ctx context.Context, random *rand.Rand) {
	r.set(ctx, random, r.newChange(change.Request{Isolation: randomIsolation(random)}, r.randomWrites(random)), randomWait(random))
}

func (r *run) rollBackOnce(ctx context.Context, random *rand.Rand) {
	r.apply(ctx, random, chaos.Call{Request: change.Request{
		Isolation: randomIsolation(random), Rollback: change.Index(max(1, int(r.newest.Load())+1-random.IntN(8))), AndLater: random.IntN(3) == 0,
	}}, randomWait(random))
}

// intendOnce applies, syncs or deletes an intent, mostly on a few targets. It may stop listing some of them.
func (r *run) intendOnce(ctx context.Context, random *rand.Rand) {
	call := chaos.Call{Mark: r.newMark(), Writes: map[change.Target]chaos.Write{}, Request: randomSettings(random)}
	in, syncs, targets := chaos.Intent(1+random.IntN(chaos.Intents)), random.IntN(8) == 0, r.targets
	if random.IntN(20) > 0 {
		targets = slices.Sorted(maps.Keys(r.randomWrites(random)))
		call.Request.Targets = targets
	}
	listed := map[change.Target]change.Assignments{}
	for _, name := range targets {
		w := chaos.Write{Intent: in, Sync: syncs, Interface: fmt.Sprint(in.Name(), "-", random.IntN(2)), Delete: random.IntN(4) == 0}
		if call.Writes[name] = w; !w.Delete {
			listed[name] = w.Listed(call.Mark)
		}
	}
	call.Request.Intents = []change.Intent{{Name: chaos.Marker, Config: map[change.Target]change.Assignments{"*": {call.Mark.At(chaos.Hostname)}}}}
	switch {
	case syncs:
		call.Request.SyncIntents = []string{in.Name()}
	case len(listed) == 0:
		call.Request.DeleteIntents = []string{in.Name()}
	default:
		call.Request.Intents = append(call.Request.Intents, change.Intent{Name: in.Name(), Priority: change.Priority(in), Config: listed})
	}
	r.apply(ctx, random, call, randomWait(random))
}

// confirmOnce makes a change that asks for confirmation, and confirms it, rolls it back or lets it expire.
func (r *run) confirmOnce(ctx context.Context, random *rand.Rand) {
	request, fate := randomSettings(random), random.IntN(4)
	if request.ConfirmWithin = change.Duration(2 * time.Second); fate == 0 {
		request.ConfirmWithin = change.Duration(100 * time.Millisecond)
	}
	call, err := r.send(ctx, r.anyNode(random), r.newChange(request, r.randomWrites(random)), chaos.Applied)
	if err != nil || call.Answer != chaos.Applied {
		r.note(call)
		return
	}
	if call.Answer, call.Confirmed = chaos.Committed, fate > 1; call.Confirmed {
		attempt, cancel := context.WithTimeout(ctx, attemptTime)
		defer cancel()
		if _, err := ask(attempt, pick(random, r.nodes), func(ctx context.Context, c *starter.Client) (starter.Transaction, error) {
			return c.Confirm(ctx, call.Index)
		}); err == nil {
			call.Answer = chaos.Applied
		}
	}
	if r.note(call); fate == 1 {
		r.apply(ctx, random, chaos.Call{Request: change.Request{Rollback: call.Index}}, chaos.Applied)
	}
}

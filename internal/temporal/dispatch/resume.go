package dispatch

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/workflows"
)

const (
	// sweepEvery is how long a transaction that could move may stand still before it is woken.
	sweepEvery = time.Second
	// callTimeout keeps an absent Temporal from holding up a loop for good.
	callTimeout = 10 * time.Second
)

// Resume starts a workflow for every unfinished transaction that lacks one, oldest first. It is for a node's start.
func (d *Dispatcher) Resume(ctx context.Context) {
	unfinished, err := d.store.Unfinished(ctx, 0)
	for n := 0; n < len(unfinished) && err == nil; n++ {
		err = d.resume(ctx, unfinished[n])
	}
	if err != nil && ctx.Err() == nil {
		d.log.Warn("cannot resume every unfinished transaction now; each is resumed when its turn comes", "cause", err)
	}
}

// stall is a transaction that could take a step, as one sweep saw it.
type stall struct {
	index      rules.Index
	status     change.Status
	unreleased int
}

// Sweep wakes, until ctx ends, each transaction that could move and does not. Termination rests on this alone:
// whatever signal is lost and whatever workflow vanishes, the store knows what is left to do.
func (d *Dispatcher) Sweep(ctx context.Context) {
	tick := time.NewTicker(sweepEvery)
	defer tick.Stop()
	var seen map[stall]int
	busy := queues{byName: map[change.Target]*rules.Target{}}
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		stalls, err := d.stalls(ctx, &busy)
		if err != nil {
			continue // The store's trouble is reported by the lease, and to every caller.
		}
		now := make(map[stall]int, len(stalls))
		for s, held := range stalls {
			// A long validation looks like a stall too, so the wake-ups thin out: after 1, 2, 4, 8, 16, 32, 48 ... sweeps.
			sweeps := seen[s]
			if now[s] = sweeps + 1; sweeps > 0 && (sweeps&(sweeps-1) == 0 || sweeps%16 == 0) {
				d.unstall(ctx, s.index, held)
			}
		}
		seen = now
	}
}

// queues is the targets on which a transaction has a turn. Keeping it costs what has changed, however large the fleet.
type queues struct {
	byName map[change.Target]*rules.Target
	known  store.Generation
}

func (q *queues) refresh(ctx context.Context, s *store.Store) (err error) {
	var changed []*rules.Target
	changed, q.known, err = s.TargetsSince(ctx, q.known)
	for _, t := range changed {
		if q.byName[t.Name] = t; len(turnsOf(t)) == 0 {
			delete(q.byName, t.Name)
		}
	}
	return err
}

// turnsOf returns the transactions whose turn it is to commit, and to be applied.
func turnsOf(t *rules.Target) []rules.Index {
	turns := t.Turns()
	return slices.DeleteFunc([]rules.Index{turns.Commit, turns.Apply}, func(i rules.Index) bool { return i > t.Proposed })
}

// stalls returns the transactions that have a turn and could use it, each with the targets on which others wait behind it.
func (d *Dispatcher) stalls(ctx context.Context, busy *queues) (map[stall][]*rules.Target, error) {
	if unfinished, err := d.store.Unfinished(ctx, 1); err != nil || len(unfinished) == 0 {
		return nil, err
	}
	if err := busy.refresh(ctx, d.store); err != nil {
		return nil, err
	}
	holders := map[rules.Index][]*rules.Target{}
	for _, t := range busy.byName {
		for _, i := range turnsOf(t) {
			holders[i] = append(holders[i], t)
		}
	}
	stalls := map[stall][]*rules.Target{}
	return stalls, d.store.Step(ctx, func(st *store.State) error {
		for i, held := range holders {
			if tx := st.Transaction(i); rules.Runnable(st, i) {
				stalls[stall{i, tx.Status, tx.Unreleased}] = held
			}
		}
		return nil
	})
}

func (d *Dispatcher) unstall(ctx context.Context, i rules.Index, held []*rules.Target) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	err := d.Wake(ctx, i)
	// If its own turn did not reach it, nor will its successors'. One queue will do: a successor that
	// waits at another is swept in its turn.
	for _, t := range held {
		if err == nil && t.Proposed > i {
			err = d.Enqueue(ctx, workflows.Waiter{Target: t.Name, Until: workflows.Turns{Commit: t.Proposed, Apply: t.Proposed}, Stalled: true})
			break
		}
	}
	if err != nil && !errors.Is(ctx.Err(), context.Canceled) {
		d.log.Warn("cannot wake a transaction", "index", i, "cause", err)
	}
}

// Moved collects the transactions that something other than their own workflow has moved:
// a refusal before them, a rollback, a confirmation. The zero value is not usable.
type Moved struct {
	mu      sync.Mutex
	indexes map[rules.Index]bool
	added   chan struct{}
}

// NewMoved returns an empty collection.
func NewMoved() *Moved {
	return &Moved{indexes: map[rules.Index]bool{}, added: make(chan struct{}, 1)}
}

// Observe takes the store's events. It does not block.
func (b *Moved) Observe(events []rules.Event) {
	for _, e := range events {
		if e.Kind != rules.EventCancel && e.Kind != rules.EventTakeBack && e.Kind != rules.EventConfirm && e.Kind != rules.EventExtend {
			continue
		}
		b.mu.Lock()
		b.indexes[e.Index] = true
		b.mu.Unlock()
		select {
		case b.added <- struct{}{}:
		default:
		}
	}
}

// WakeMoved wakes them until ctx ends. It only keeps Temporal's view prompt, so a failure is no loss.
func (d *Dispatcher) WakeMoved(ctx context.Context, b *Moved) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-b.added:
		}
		b.mu.Lock()
		indexes := b.indexes
		b.indexes = map[rules.Index]bool{}
		b.mu.Unlock()
		for i := range indexes {
			d.unstall(ctx, i, nil)
		}
	}
}

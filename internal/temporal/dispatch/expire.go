package dispatch

import (
	"context"
	"time"

	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Expire takes back, until ctx ends, each change whose time for confirmation is up. Its workflow does the same,
// but this needs nothing of Temporal: the step is the store's, and the masters send the undo by themselves.
func (d *Dispatcher) Expire(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(d.expire(ctx)):
		}
	}
}

// expire returns when to look again. The store's trouble is reported by the lease, so here it only means another look.
func (d *Dispatcher) expire(ctx context.Context) time.Duration {
	timed, err := d.store.Timed(ctx)
	if err != nil || len(timed) == 0 {
		return sweepEvery
	}
	next := sweepEvery
	if d.store.Step(ctx, func(st *store.State) error {
		for _, i := range timed {
			rules.Expire(st, i)
			if left := st.Transaction(i).Deadline.Sub(st.Now()); left > 0 {
				next = min(next, left)
			}
		}
		return nil
	}) != nil {
		return sweepEvery
	}
	return next
}

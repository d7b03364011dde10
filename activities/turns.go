package activities

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/internal/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/workflows"
)

// Enqueue has a target's workflow wake a transaction when its turn comes.
func (a *Activities) Enqueue(ctx context.Context, w workflows.Waiter) (struct{}, error) {
	return struct{}{}, a.Dispatcher.Enqueue(ctx, w)
}

// GiveTurns waits until a target's turns have moved on from those given, and wakes the transactions that have them now.
func (a *Activities) GiveTurns(ctx context.Context, q workflows.Queue) (workflows.Turns, error) {
	var turns workflows.Turns
	var holders []rules.Index
	if err := a.Store.Await(ctx, []store.Topic{store.OnTarget(q.Target)}, func(st *store.State) (bool, error) {
		t := st.Target(q.Target)
		turns, holders = workflows.Turns(t.Turns()), nil
		if turns.Commit != q.Given.Commit && turns.Commit <= t.Proposed {
			holders = append(holders, turns.Commit)
		}
		if turns.Apply != q.Given.Apply && turns.Apply <= t.Proposed {
			holders = append(holders, turns.Apply)
		}
		return turns != q.Given, nil
	}); err != nil {
		return turns, err
	}
	for _, i := range slices.Compact(holders) {
		if err := a.Dispatcher.Wake(ctx, i); err != nil {
			return turns, err
		}
	}
	return turns, nil
}

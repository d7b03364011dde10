package activities

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/workflows"
)

// Enqueue has a target's workflow wake a transaction when its turn comes.
func (a *Activities) Enqueue(ctx context.Context, w workflows.Waiter) (struct{}, error) {
	return struct{}{}, a.Dispatcher.Enqueue(ctx, w)
}

// GiveTurns waits until a turn that is waited for has moved on from those given, and wakes the transaction that has it now.
func (a *Activities) GiveTurns(ctx context.Context, q workflows.Queue) (workflows.Turns, error) {
	topics := []store.Topic{store.OnTarget(q.Target)}
	commitsWait := q.Given.Commit <= q.Last.Commit
	if commitsWait {
		topics = append(topics, store.OnCommitTurn(q.Target))
	}
	var turns workflows.Turns
	if err := a.Store.Await(ctx, topics, func(st *store.State) (bool, error) {
		turns = workflows.Turns(st.Target(q.Target).Turns())
		return turns.Apply != q.Given.Apply || commitsWait && turns.Commit != q.Given.Commit, nil
	}); err != nil {
		return turns, err
	}
	var holders []rules.Index
	if turns.Commit != q.Given.Commit && turns.Commit <= q.Last.Commit {
		holders = append(holders, turns.Commit)
	}
	if turns.Apply != q.Given.Apply {
		holders = append(holders, turns.Apply)
	}
	for _, i := range slices.Compact(holders) {
		if err := a.Dispatcher.Wake(ctx, i); err != nil {
			return turns, err
		}
	}
	return turns, nil
}

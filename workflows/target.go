package workflows

import (
	"go.temporal.io/sdk/workflow"

	"github.com/lockstep-config/lockstep/change"
)

// TargetID returns the ID of a target's workflow.
func TargetID(name change.Target) string { return change.ReservedPrefix + "target/" + string(name) }

// Turns names one transaction for each of a target's two turns.
type Turns struct {
	Commit change.Index `json:"commit,omitempty"`
	Apply  change.Index `json:"apply,omitempty"`
}

// WaitSignal brings a Waiter to a Target workflow.
const WaitSignal = "wait"

// Waiter asks for a target's turns to be given, up to and including those of some transactions.
type Waiter struct {
	Target change.Target `json:"target"`
	Until  Turns         `json:"until"`
	// Stalled says that turns are not being given, as when the node that gave them has died.
	Stalled bool `json:"stalled,omitempty"`
}

// Queue is the state of a Target workflow. The order itself is in the store, so the workflow need not
// know each waiter: only how long it is needed.
type Queue struct {
	Target change.Target `json:"target"`
	// Last is the latest transactions that wait.
	Last Turns `json:"last,omitzero"`
	// Given is the transactions that had the turns when they were last given.
	Given Turns `json:"given,omitzero"`
}

// Target gives a target's proposals their commit turns and their apply turns in dependency order, and starts
// again any whose workflow has vanished. It runs while a transaction waits.
func Target(ctx workflow.Context, q Queue) error {
	waiters := workflow.GetSignalChannel(ctx, WaitSignal)
	var turns workflow.Future
	stop := func() {}
	for {
		// Every way out passes here first, so no signal is left unread.
		for w := (Waiter{}); waiters.ReceiveAsync(&w); w = (Waiter{}) {
			// The activity that is running gives no commit turn beyond those that it was told of.
			if w.Stalled || w.Until.Commit > q.Last.Commit {
				stop()
				turns, q.Given.Commit = nil, 0
			}
			q.Last = Turns{Commit: max(q.Last.Commit, w.Until.Commit), Apply: max(q.Last.Apply, w.Until.Apply)}
		}
		switch {
		case q.Given.Apply > q.Last.Apply && q.Given.Commit > q.Last.Commit:
			return nil
		case historyIsLong(ctx):
			return workflow.NewContinueAsNewError(ctx, TargetName, q)
		case turns == nil:
			var giving workflow.Context
			giving, stop = workflow.WithCancel(ctx)
			turns = ordinary(giving, GiveTurns, waitHeartbeat, "Give the next turn", q)
		}
		if err := workflow.Await(ctx, func() bool { return turns.IsReady() || waiters.Len() > 0 }); err != nil {
			return err
		}
		if turns.IsReady() {
			if err := turns.Get(ctx, &q.Given); err != nil {
				return err
			}
			turns = nil
		}
	}
}

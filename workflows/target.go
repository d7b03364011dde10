package workflows

import (
	"go.temporal.io/sdk/workflow"

	"github.com/lockstep-config/lockstep/change"
)

// TargetID returns the ID of a target's workflow.
func TargetID(name change.Target) string { return change.ReservedPrefix + "target/" + string(name) }

// WaitSignal brings a Waiter to a Target workflow.
const WaitSignal = "wait"

// Waiter is a transaction that waits for its turn on a target.
type Waiter struct {
	Index  change.Index  `json:"index"`
	Target change.Target `json:"target"`
	// Stalled says that turns are not being given, as when the node that gave them has died.
	Stalled bool `json:"stalled,omitempty"`
}

// Turns says which of a target's proposals may commit and apply next.
type Turns struct {
	Commit change.Index `json:"commit"`
	Apply  change.Index `json:"apply"`
}

// Queue is the state of a Target workflow. The order itself is in the store, so the workflow need not
// know each waiter: only how long it is needed.
type Queue struct {
	Target change.Target `json:"target"`
	// Last is the latest transaction that waits.
	Last change.Index `json:"last,omitempty"`
	// Given is the turns that were given last.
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
			if q.Last = max(q.Last, w.Index); w.Stalled {
				stop()
				turns = nil
			}
		}
		switch {
		case q.Given.Apply > q.Last:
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

package rules

import (
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
)

// Wait says why one target of a transaction is outstanding.
type Wait struct {
	Target change.Target
	For    WaitReason
	// Behind is the transaction in the way, when For is ForCommitTurn or ForApplyTurn.
	Behind Index
	// Busy says who is in the way, when For is ForLock.
	Busy string
}

// WaitReason is what a proposal waits for.
type WaitReason string

// The reasons to wait.
const (
	ForCommitTurn WaitReason = "commit-turn"
	ForApplyTurn  WaitReason = "apply-turn"
	ForDevice     WaitReason = "device" // its link is not ready
	ForAnswer     WaitReason = "answer" // its master is at work
	ForLock       WaitReason = "lock"   // somebody else is using the device
)

// String says what is waited for. It quotes no configuration.
func (w Wait) String() string {
	switch w.For {
	case ForCommitTurn:
		return fmt.Sprintf("transaction %d to commit", w.Behind)
	case ForApplyTurn:
		return fmt.Sprintf("transaction %d to finish", w.Behind)
	case ForDevice:
		return "a connection to the device"
	case ForLock:
		return "the device's lock: " + w.Busy
	default:
		return "the device's answer"
	}
}

// Waits returns what holds up a transaction. A proposal that only waits for its siblings is left out.
func Waits(s State, i Index) []Wait {
	tx := s.Transaction(i)
	var waits []Wait
	for _, p := range s.Proposals(i) {
		t := s.Target(p.Target)
		w := Wait{Target: t.Name}
		switch {
		case p.State == change.ProposalPending:
			w = commitBlocker(s, tx, t)
		case p.State == change.ProposalCommitted && !t.CanApply(i), tx.Unreleased > 0 && t.Excludes(i):
			w.For, w.Behind = ForApplyTurn, first(t.Queue)
		case p.State.AtRest() || p.Idle:
		case t.Busy != "" && (t.sends(tx, p) || t.asked(p)):
			w.For, w.Busy = ForLock, t.Busy
		case t.sends(tx, p), t.asked(p):
			w.For = ForAnswer
		case !t.Takes(tx.Kind):
			w.For = ForDevice
		}
		if w.For != "" {
			waits = append(waits, w)
		}
	}
	return waits
}

// Runnable reports whether the transaction's own workflow could take a step now.
func Runnable(s State, i Index) bool {
	switch tx := s.Transaction(i); {
	case tx.Uncommitted():
		return tx.Failure != nil || CanValidate(s, i)
	default:
		ready := releasable(s, tx)
		outstanding, ask := unprepared(s, tx, ready)
		return len(ready) > 0 && len(outstanding) == 0 || len(ask) > 0 || overdue(s, tx) && slices.ContainsFunc(s.Proposals(i), func(p *Proposal) bool { return p.InForce })
	}
}

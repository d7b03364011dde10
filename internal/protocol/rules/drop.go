package rules

import (
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Drop gives up on a target that has left the inventory. Whatever is unfinished on it is taken back as after a refusal.
// What it may have been sent stays unknown, so the target is held should it return.
func Drop(s State, name change.Target) {
	Assign(s, name, "")
	giveUp(s, s.Target(name), Failf(failure.Aborted, "%s was removed from the inventory", name))
}

// giveUp ends all that is unfinished on a target whose master is doing nothing.
func giveUp(s State, t *Target, cause *Failure) {
	name := t.Name
	var roots []*Proposal
	for _, i := range t.Queue {
		switch tx, p := s.Transaction(i), s.Proposal(i, name); {
		case tx.Uncommitted():
			Fail(s, i, cause)
			Abort(s, i)
		case p.State == change.ProposalConfirming:
			// It is confirmed, and only the device's own timer was left to stop.
			p.move(tx, change.ProposalApplied)
			settle(s, tx, p)
		case p.Idle && p.live():
			// The rollback had only this device's undo to wait for, and stands on its other targets.
			skip(s, tx, p)
			settle(s, tx, p)
		case p.live() && !has(t.Stranded, i):
			roots = append(roots, together(s, p)...)
		}
	}
	takeBack(s, cause, withDependents(s, roots...)...)
	if len(t.Queue) == 0 {
		return
	}
	if p := s.Proposal(t.Queue[0], name); p.State == change.ProposalUndoing {
		tx := s.Transaction(p.Index)
		record(s, EventStick, p)
		stick(s, tx, p, &Refusal{Kind: failure.Unavailable, Text: cause.Summary})
		settle(s, tx, p)
	}
}

package rules

import (
	"slices"

	"github.com/lockstep-config/lockstep/change"
)

// Release hands to their masters the proposals of a committed transaction that may be sent now:
// all or none of a serializable one, once the devices that can have validated it, and each alone otherwise.
func Release(s State, i Index) {
	tx := s.Transaction(i)
	released := releasable(s, tx)
	if !prepare(s, tx, released) {
		return
	}
	for _, p := range released {
		if p.Idle {
			skip(s, tx, p)
			continue
		}
		t := s.Target(p.Target)
		p.Term, t.Preparation = t.Term, Preparation{}
		p.move(tx, change.ProposalReleased)
		s.Record(Event{Kind: EventRelease, Index: i, Target: p.Target, Term: p.Term})
		if tx.ConfirmWithin > 0 && tx.Deadline.IsZero() {
			tx.Deadline = s.Now().Add(tx.ConfirmWithin)
		}
	}
	if len(released) > 0 {
		settle(s, tx, released...)
	}
}

func releasable(s State, tx *Transaction) []*Proposal {
	if tx.Unreleased == 0 {
		return nil
	}
	var ready []*Proposal
	complete := true
	for _, p := range s.Proposals(tx.Index) {
		switch t := s.Target(p.Target); {
		case t.Excludes(tx.Index):
			return nil
		case p.State != change.ProposalCommitted:
		case t.CanApply(tx.Index) && (p.Idle || t.Takes(tx.Kind)):
			ready = append(ready, p)
		case !p.Idle: // An idle one sends nothing, so nothing waits for it.
			complete = false
		}
	}
	if tx.Serializable() && !complete {
		return nil
	}
	return ready
}

func skip(s State, tx *Transaction, p *Proposal) {
	p.move(tx, change.ProposalSkipped)
	record(s, EventSkip, p)
}

// settle follows every change of a committed proposal's state. It frees the targets that the transaction
// no longer needs, and ends the transaction once all of its proposals are at rest.
func settle(s State, tx *Transaction, changed ...*Proposal) {
	if tx.Status.Ended() {
		return
	}
	for _, p := range changed {
		// A proposal that can still be taken back on another target's account keeps its place.
		mayGoBack := tx.Serializable() || tx.ConfirmWithin > 0 && p.InForce
		if p.State.AtRest() && !mayGoBack {
			s.Target(p.Target).dequeue(tx.Index)
		}
	}
	switch {
	case tx.Open > 0:
		tx.Status = change.Committed
	case tx.NeedsConfirmation() && slices.ContainsFunc(s.Proposals(tx.Index), (*Proposal).applied):
		tx.Status = change.Unconfirmed
		for _, p := range s.Proposals(tx.Index) {
			if t := s.Target(p.Target); t.Confirming == tx.Index {
				t.Unanswered = false
			}
		}
	default:
		end(s, tx)
	}
}

func end(s State, tx *Transaction) {
	for _, p := range s.Proposals(tx.Index) {
		s.Target(p.Target).dequeue(tx.Index)
	}
	switch {
	case tx.Failure == nil:
		tx.Status = change.Applied
	case tx.Failure.Refusal:
		tx.Status = change.Failed
	default:
		tx.Status = change.Aborted
	}
	tx.Ended = s.Now()
	s.Record(Event{Kind: EventEnd, Index: tx.Index, Status: tx.Status})
}

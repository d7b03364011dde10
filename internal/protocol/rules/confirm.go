package rules

import (
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Confirm keeps a change that asked for confirmation. Devices whose own timer runs are told before it ends.
func Confirm(s State, i Index) error {
	tx := s.Transaction(i)
	switch {
	case tx == nil:
		return failure.NotFound.Errorf("there is no transaction %d", i)
	case !tx.NeedsConfirmation():
		return failure.Precondition.Errorf("cannot confirm %d: it is %s, and awaits no confirmation", i, tx.Status)
	case overdue(s, tx):
		return failure.Precondition.Errorf("cannot confirm %d: its %s are up", i, tx.ConfirmWithin)
	case tx.Status != change.Unconfirmed:
		return failure.Precondition.Errorf(`cannot confirm %d before every device has answered; see "lockstep show %[1]d"`, i)
	}
	tx.Confirmed = true
	s.Record(Event{Kind: EventConfirm, Index: i})
	for _, p := range s.Proposals(i) {
		if t := s.Target(p.Target); t.Confirming == i {
			t.Confirming = 0
		}
		if p.Armed && p.State == change.ProposalApplied {
			p.move(tx, change.ProposalConfirming)
		}
	}
	settle(s, tx)
	return nil
}

// Extend moves the deadline of a change that awaits confirmation. A device's own timer cannot be moved with it,
// so it refuses where one runs.
func Extend(s State, i Index, within change.Duration) error {
	tx := s.Transaction(i)
	if tx == nil || tx.Status != change.Unconfirmed || overdue(s, tx) {
		return failure.Precondition.Errorf("transaction %d awaits no confirmation", i)
	}
	for _, p := range s.Proposals(i) {
		if p.Armed {
			return failure.Unimplemented.Errorf("cannot move the deadline of %d: %s runs its own timer", i, p.Target)
		}
	}
	tx.ConfirmWithin = time.Duration(within)
	tx.Deadline = s.Now().Add(tx.ConfirmWithin)
	s.Record(Event{Kind: EventExtend, Index: i})
	return nil
}

func late(s State, tx *Transaction) bool {
	return tx.NeedsConfirmation() && !tx.Deadline.IsZero() && !s.Now().Before(tx.Deadline)
}

// Suspended reports whether a change's time for confirmation is up, and it stays because one of its devices is doubted.
func Suspended(s State, tx *Transaction) bool {
	return late(s, tx) && slices.ContainsFunc(s.Proposals(tx.Index), func(p *Proposal) bool {
		t := s.Target(p.Target)
		return t.Doubt != "" && !t.Removed
	})
}

func overdue(s State, tx *Transaction) bool { return late(s, tx) && !Suspended(s, tx) }

// Expire takes back, on every target, a change whose time for confirmation is up. Nothing can have been built on it.
func Expire(s State, i Index) {
	tx := s.Transaction(i)
	if !overdue(s, tx) {
		return
	}
	cause := Failf(failure.Aborted, "rolled back: not confirmed within %s", tx.ConfirmWithin)
	takeBack(s, cause, slices.DeleteFunc(slices.Clone(s.Proposals(i)), func(p *Proposal) bool { return !p.InForce })...)
}

// MayHaveFired reports whether a target's first proposal may have started its device's own timer.
func MayHaveFired(s State, name change.Target) bool {
	i := first(s.Target(name).Queue)
	return i != 0 && !s.Transaction(i).Deadline.IsZero() && (s.Proposal(i, name).Armed || s.Proposal(i, name).State.InFlight())
}

package rules

import (
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// commitRollback ends the planned proposals' time in force. One that has not settled is taken back, and undoes
// itself if it may have been sent. The inverses of the others make the rollback's own diffs.
func commitRollback(s State, tx *Transaction) {
	plan, _ := planRollback(s, tx)
	cause := Failf(failure.Aborted, "rolled back by %d before it had finished", tx.Index)
	settled := map[change.Target][]*Proposal{}
	var unsettled []*Proposal
	involved := map[change.Target]bool{}
	tx.Unchanged = !slices.ContainsFunc(plan, func(p *Proposal) bool { return !p.Empty })
	for _, p := range plan {
		involved[p.Target] = true
		s.Transaction(p.Index).RolledBackBy = tx.Index
		switch t := s.Target(p.Target); {
		case t.unsettled(p.Index):
			unsettled = append(unsettled, p)
		case p.InForce && p.Empty:
			t.leave(p)
			s.Record(Event{Kind: EventRollBack, Index: p.Index, Target: p.Target, Empty: true})
		case p.InForce:
			settled[p.Target] = append(settled[p.Target], p)
		}
	}
	undoing := map[change.Target]bool{}
	takeBack(s, cause, unsettled...)
	for _, p := range unsettled {
		undoing[p.Target] = undoing[p.Target] || p.State == change.ProposalUndoing
	}
	for _, own := range s.Proposals(tx.Index) {
		switch t := s.Target(own.Target); {
		case len(settled[t.Name]) > 0:
			invert(s, own, t, settled[t.Name])
		case t.Removed:
			skip(s, tx, own)
		case involved[t.Name] && len(t.Stuck) > 0: // Its job is to try those undos again.
		case undoing[t.Name]:
			own.Idle = true
			record(s, EventIdle, own)
		default:
			skip(s, tx, own)
		}
	}
}

// invert commits, as a rollback's own diff, the inverse of the target's latest changes, given newest first.
func invert(s State, own *Proposal, t *Target, changes []*Proposal) {
	own.InForce, own.Previous = true, t.Head
	var inverses []leaf.Diff
	var along leaf.Diff
	for _, p := range changes {
		inverses = append(inverses, Effect(s, p).Invert())
		along = along.Overlay(s.Along(p).Invert())
		t.leave(p)
		record(s, EventRollBack, p)
	}
	s.SetDiff(own, leaf.Compose(inverses))
	s.SetAlong(own, along)
	own.Revision = write(s, t, s.Diff(own), Author{Index: own.Index})
}

// reinstate puts back in force the changes that a rollback's proposal had inverted.
func reinstate(s State, rollback *Proposal, t *Target) {
	for i := rollback.Previous; i != t.Head; {
		p := s.Proposal(i, t.Name)
		p.InForce, s.Transaction(i).RolledBackBy = true, 0
		record(s, EventReinstate, p)
		i = p.Previous
	}
}

package rules

import (
	"fmt"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// RollbackTargets returns the targets that a rollback needs proposals on. With andLater it allows for
// the transactions that have not committed yet, since they will have by the rollback's turn.
func RollbackTargets(s State, subject Index, andLater bool) ([]change.Target, *Failure) {
	if f := checkSubject(s, subject); f != nil {
		return nil, f
	}
	targets := map[change.Target]bool{}
	for _, p := range reach(s, subject, andLater, func(*Proposal) bool { return true }, true) {
		targets[p.Target] = true
	}
	return slices.Sorted(maps.Keys(targets)), nil
}

func checkSubject(s State, subject Index) *Failure {
	switch tx := s.Transaction(subject); {
	case tx == nil:
		return Failf(failure.NotFound, "cannot roll back %d: there is no such transaction", subject)
	case !tx.Writes():
		return Failf(failure.Precondition, "cannot roll back %d: it is a %s, not a change", subject, tx.Kind)
	}
	return nil
}

// reach returns the subject's proposals that pass keep and, with andLater, those of every
// change that is in force after one of them on its target, and so on.
func reach(s State, subject Index, andLater bool, keep func(*Proposal) bool, uncommitted bool) []*Proposal {
	var all []*Proposal
	seen := map[Index]bool{}
	add := func(i Index) {
		if seen[i] {
			return
		}
		seen[i] = true
		for _, p := range s.Proposals(i) {
			if keep(p) {
				all = append(all, p)
			}
		}
	}
	add(subject)
	searchedFrom := map[change.Target]Index{}
	for next := 0; andLater && next < len(all); next++ {
		p := all[next]
		if from, ok := searchedFrom[p.Target]; ok && from <= p.Index {
			continue
		}
		searchedFrom[p.Target] = p.Index
		t := s.Target(p.Target)
		for i := t.Head; i > p.Index; i = s.Proposal(i, t.Name).Previous {
			add(i)
		}
		if uncommitted {
			for _, i := range t.Uncommitted {
				add(i)
			}
		}
	}
	return all
}

// standing returns what is in force of the subject and of the changes that go with it, and what is stuck of them.
func standing(s State, subject Index, andLater bool) []*Proposal {
	return reach(s, subject, andLater, func(p *Proposal) bool { return p.InForce || has(s.Target(p.Target).Stuck, p.Index) }, false)
}

// RollbackPlan returns the proposals that rolling back subject would end now, newest first, or why it cannot.
// One whose undo its device refused is among them, so that the rollback tries again.
func RollbackPlan(s State, subject Index, andLater bool) ([]*Proposal, *Failure) {
	if f := checkSubject(s, subject); f != nil {
		return nil, f
	}
	plan := standing(s, subject, andLater)
	if len(plan) == 0 {
		return nil, notInForce(s.Transaction(subject))
	}
	for _, p := range plan {
		if head := s.Target(p.Target).Head; p.InForce && !andLater && head != subject {
			return nil, Failf(failure.Precondition,
				`cannot roll back %d: %d changed %s later; roll back %[2]d first, add --and-later, or use "lockstep revert %[1]d"`,
				subject, head, p.Target)
		}
		if p.Revision <= s.Horizon() {
			return nil, Failf(failure.Pruned, "cannot roll back %d: what %d changed is past the retention horizon", subject, p.Index)
		}
	}
	newestFirst(plan)
	return plan, nil
}

// RollbackNeeds returns the targets whose devices the rollback of a change would have to reach. It does not ask whether
// the change is superseded, since what supersedes it may be taken back before the rollback has its turn.
func RollbackNeeds(s State, subject Index, andLater bool) []change.Target {
	var needed []change.Target
	for _, p := range standing(s, subject, andLater) {
		t := s.Target(p.Target)
		if len(t.Stuck) > 0 || !has(t.Queue, p.Index) && !has(t.Stranded, p.Index) {
			needed = append(needed, p.Target)
		}
	}
	return needed
}

func notInForce(tx *Transaction) *Failure {
	why := fmt.Sprintf("it is %s, and not in force on any target", tx.Status)
	if tx.RolledBackBy != 0 {
		why = fmt.Sprintf("%d has already rolled it back", tx.RolledBackBy)
	}
	return Failf(failure.Precondition, "cannot roll back %d: %s", tx.Index, why)
}

func planRollback(s State, tx *Transaction) ([]*Proposal, *Failure) {
	plan, f := RollbackPlan(s, tx.Subject, tx.AndLater)
	for _, p := range plan {
		if s.Proposal(tx.Index, p.Target) == nil {
			return nil, Failf(failure.Aborted, "cannot roll back %d: %d came to stand in the way on %s; try again",
				tx.Subject, p.Index, p.Target)
		}
	}
	return plan, f
}

// commitRollback ends the planned proposals' time in force. One that has not settled is taken back, and undoes
// itself if it may have been sent. The inverses of the others make the rollback's own diffs.
func commitRollback(s State, tx *Transaction) {
	plan, _ := planRollback(s, tx)
	cause := Failf(failure.Aborted, "rolled back by %d before it had finished", tx.Index)
	settled := map[change.Target][]*Proposal{}
	var unsettled []*Proposal
	involved := map[change.Target]bool{}
	for _, p := range plan {
		involved[p.Target] = true
		s.Transaction(p.Index).RolledBackBy = tx.Index
		if t := s.Target(p.Target); has(t.Queue, p.Index) || has(t.Stranded, p.Index) {
			unsettled = append(unsettled, p)
		} else if p.InForce {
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
	for _, p := range changes {
		inverses = append(inverses, s.Diff(p).Invert())
		p.InForce, t.Head = false, p.Previous
		record(s, EventRollBack, p)
	}
	s.SetDiff(own, leaf.Compose(inverses))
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

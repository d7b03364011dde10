package rules

import (
	"fmt"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// RollbackTargets returns the targets that a rollback needs proposals on. With andLater it allows for
// the transactions that have not committed yet, since they will have by the rollback's turn.
func RollbackTargets(s State, subject Index, andLater bool) ([]change.Target, *Failure) {
	if f := checkSubject(s, subject); f != nil {
		return nil, f
	}
	targets := map[change.Target]bool{}
	for _, p := range reach(s, subject, andLater, func(p *Proposal) bool { return !left(s, p) }, true) {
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
		for _, i := range t.Unsettled() {
			// An empty change is in no chain, and may hold the target like any other.
			if q := s.Proposal(i, t.Name); q.Empty && q.InForce && i > p.Index || uncommitted && has(t.Uncommitted, i) {
				add(i)
			}
		}
	}
	return all
}

// standing returns what is in force of the subject and of the changes that go with it, and what is stuck of them.
func standing(s State, subject Index, andLater bool) []*Proposal {
	stands := func(p *Proposal) bool { return !left(s, p) && (p.InForce || has(s.Target(p.Target).Stuck, p.Index)) }
	all := reach(s, subject, andLater, stands, false)
	if !slices.ContainsFunc(all, func(p *Proposal) bool { return pruned(s, p) }) {
		return all
	}
	// What still waits for a device, or holds it, can always be taken back, if need be without the rest.
	blocking := reach(s, subject, andLater, func(p *Proposal) bool { return stands(p) && blocks(s, p) }, false)
	if len(blocking) == 0 {
		return all
	}
	return blocking
}

// left reports whether a rollback leaves a proposal out, because its device is no longer Lockstep's to change.
func left(s State, p *Proposal) bool {
	t := s.Target(p.Target)
	return t.Removed && !t.unsettled(p.Index)
}

func blocks(s State, p *Proposal) bool {
	t := s.Target(p.Target)
	return t.unsettled(p.Index) || has(t.Stuck, p.Index)
}

// Pinned reports whether a transaction is unfinished or holds a target. Pruning keeps its diffs, however old they are.
func Pinned(s State, i Index) bool {
	return !s.Transaction(i).Status.Ended() || slices.ContainsFunc(s.Proposals(i), func(p *Proposal) bool { return blocks(s, p) })
}

func pruned(s State, p *Proposal) bool { return p.Revision <= s.Horizon() && !Pinned(s, p.Index) }

// LeftOut returns the targets on which the changes of a rollback's plan stay in force, sorted.
func LeftOut(s State, plan []*Proposal) []change.Target {
	planned, seen, targets := map[*Proposal]bool{}, map[Index]bool{}, map[change.Target]bool{}
	for _, p := range plan {
		planned[p], seen[p.Index] = true, true
	}
	for i := range seen {
		for _, p := range s.Proposals(i) {
			if p.InForce && !p.Empty && !planned[p] {
				targets[p.Target] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(targets))
}

// RollbackPlan returns the proposals that rolling back subject would end now, newest first, or why it cannot.
// One whose undo its device refused is among them, so that the rollback tries again.
func RollbackPlan(s State, subject Index, andLater bool) ([]*Proposal, *Failure) {
	if f := checkSubject(s, subject); f != nil {
		return nil, f
	}
	plan := standing(s, subject, andLater)
	if len(plan) == 0 {
		return nil, notInForce(s, s.Transaction(subject))
	}
	for _, p := range plan {
		if head := s.Target(p.Target).Head; p.InForce && !p.Empty && !andLater && head != subject {
			return nil, Failf(failure.Precondition,
				`cannot roll back %d: %d changed %s later; roll back %[2]d first, add --and-later, or use "lockstep revert %[1]d"`,
				subject, head, p.Target)
		}
		if pruned(s, p) {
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
		if !t.Removed && (len(t.Stuck) > 0 || !t.unsettled(p.Index) && !p.Empty) {
			needed = append(needed, p.Target)
		}
	}
	return needed
}

func notInForce(s State, tx *Transaction) *Failure {
	why := fmt.Sprintf("it is %s, and not in force on any target", tx.Status)
	if tx.RolledBackBy != 0 {
		why = fmt.Sprintf("%d has already rolled it back", tx.RolledBackBy)
	}
	if n := slices.IndexFunc(s.Proposals(tx.Index), func(p *Proposal) bool { return p.InForce }); n >= 0 {
		why = fmt.Sprintf("it is in force only on targets that have left the inventory, such as %s", s.Proposals(tx.Index)[n].Target)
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

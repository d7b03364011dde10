package rules

import (
	"cmp"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// refuse is the isolation table. In every cell the refusing device is read back and undone, since an error is
// not proof that nothing took effect.
func refuse(s State, tx *Transaction, p *Proposal, f *Failure) {
	p.Failure = f
	if tx.Kind == change.KindSync {
		withdraw(s, f, p) // Nothing was built on a sync.
		return
	}
	cause := builtOn(p)
	tx.fail(f)
	if tx.OnReject == change.Undo {
		takeBack(s, cause, withDependents(s, together(s, p)...)...)
		return
	}
	stranded := withDependents(s, p)
	for _, q := range stranded {
		if t := s.Target(q.Target); q.InForce {
			t.Stranded = with(t.Stranded, q.Index)
		}
	}
	withdraw(s, cause, stranded...)
}

// builtOn is the failure of the changes that follow a refused one.
func builtOn(refused *Proposal) *Failure {
	return Failf(failure.Aborted, "never sent: it was validated on top of %d, which %s refused", refused.Index, refused.Target)
}

// stick holds a target whose device refused an undo. What the device has is unknown,
// so the changes that wait for it are taken back, unless they already wait for the operator.
func stick(s State, tx *Transaction, p *Proposal, r *Refusal) {
	t := s.Target(p.Target)
	t.Stuck = with(t.Stuck, p.Index)
	p.Failure = r.failure(t.Name, "the undo, and is held")
	p.move(tx, change.ProposalStuck)
	tx.Failure = &Failure{
		Kind:    tx.Failure.Kind,
		Summary: tx.Failure.Summary + "; " + p.Failure.Summary,
		Detail:  tx.Failure.Text() + "; " + p.Failure.Text(),
		Targets: append(slices.Clone(tx.Failure.Targets), t.Name),
		Refusal: true,
	}
	if p.InForce {
		return
	}
	cause := Failf(failure.Aborted, "never sent: %s refused to undo %d, and is held", t.Name, p.Index)
	takeBack(s, cause, slices.DeleteFunc(withDependents(s, p), func(q *Proposal) bool { return q == p })...)
}

// together returns the proposals that stand or fall with p.
func together(s State, p *Proposal) []*Proposal {
	if !s.Transaction(p.Index).Serializable() {
		return []*Proposal{p}
	}
	return slices.DeleteFunc(slices.Clone(s.Proposals(p.Index)), func(q *Proposal) bool { return !q.live() })
}

// live reports whether a committed proposal is in the store or has yet to reach its device.
func (p *Proposal) live() bool {
	return p.InForce || p.State == change.ProposalCommitted || p.State == change.ProposalReleased
}

// withDependents returns roots and every committed proposal that was built on one of them, directly or
// through a serializable transaction's other targets, newest first. No change among the dependents has been sent:
// Order and Isolation see to that.
func withDependents(s State, roots ...*Proposal) []*Proposal {
	var all []*Proposal
	seen := map[*Proposal]bool{}
	add := func(proposals []*Proposal) {
		for _, p := range proposals {
			if !seen[p] {
				seen[p], all = true, append(all, p)
			}
		}
	}
	add(roots)
	searchedFrom := map[change.Target]Index{}
	for next := 0; next < len(all); next++ {
		p := all[next]
		if from, ok := searchedFrom[p.Target]; ok && from <= p.Index {
			continue
		}
		searchedFrom[p.Target] = p.Index
		for _, i := range s.Target(p.Target).Unsettled() {
			if q := s.Proposal(i, p.Target); i > p.Index && q.live() && !seen[q] {
				add(together(s, q))
			}
		}
	}
	newestFirst(all)
	return all
}

func newestFirst(proposals []*Proposal) {
	slices.SortFunc(proposals, func(a, b *Proposal) int {
		return cmp.Or(cmp.Compare(b.Index, a.Index), cmp.Compare(a.Target, b.Target))
	})
}

// takeBack removes unsettled proposals from the store at once, and from their devices if they may have been sent.
// They come newest first, and are the newest in force on their targets.
func takeBack(s State, cause *Failure, proposals ...*Proposal) {
	for _, p := range proposals {
		if !p.InForce {
			continue
		}
		t, tx := s.Target(p.Target), s.Transaction(p.Index)
		revision := write(s, t, Effect(s, p).Invert(), Author{Index: p.Index, Restores: p.Revision})
		if !tx.Status.Ended() {
			tx.Revision = revision
		}
		record(s, EventTakeBack, p)
		if tx.Kind == change.KindRollback {
			reinstate(s, p, t)
		}
		t.leave(p)
		t.Stranded = without(t.Stranded, p.Index)
		if t.Confirming == p.Index {
			t.Confirming = 0
		}
	}
	withdraw(s, cause, proposals...)
}

// withdraw sees to it that the devices end up without these proposals.
func withdraw(s State, cause *Failure, proposals ...*Proposal) {
	for _, p := range proposals {
		tx := s.Transaction(p.Index)
		switch {
		case p.State == change.ProposalCommitted, p.State == change.ProposalReleased && tx.Kind == change.KindSync:
			p.move(tx, change.ProposalAborted)
			record(s, EventCancel, p)
		case p.State.InFlight(), p.State == change.ProposalApplied:
			p.move(tx, change.ProposalUndoing)
		}
		tx.fail(cmp.Or(p.Failure, cause))
	}
	// Only now: a transaction must not end while one of its applied proposals is still to be opened for its undo.
	for _, p := range proposals {
		settle(s, s.Transaction(p.Index), p)
	}
}

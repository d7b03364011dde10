package rules

import (
	"cmp"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// NewTransaction returns the log entry for a request, with the defaults filled in.
func NewTransaction(id string, r change.Request) Transaction {
	tx := Transaction{
		ID:            id,
		Kind:          r.Kind(),
		Isolation:     cmp.Or(r.Isolation, change.Serializable),
		OnReject:      cmp.Or(r.OnReject, change.Undo),
		Subject:       cmp.Or(r.Rollback, r.Revert, r.Restore),
		AndLater:      r.AndLater,
		ConfirmWithin: time.Duration(r.ConfirmWithin),
	}
	switch tx.Kind {
	case change.KindRollback:
		// A rollback cannot be rolled back, so a hold on one would have no way out.
		tx.OnReject = change.Undo
	case change.KindImport, change.KindSync:
		tx.Isolation, tx.Bound = change.ReadCommitted, tx.Kind == change.KindSync && r.Expect != ""
	}
	return tx
}

// Initialize gives tx the next index, and makes one proposal a target, linked to that target's previous one.
// A transaction that would make more than limit wait for one target is logged as aborted, with no proposal.
// Rollbacks are exempt, since they are how a queue is emptied, and so is the way out for a device that differs.
func Initialize(s State, tx Transaction, targets []change.Target, limit int) *Transaction {
	tx.Index, tx.Status, tx.Created = s.NextIndex(), change.Pending, s.Now()
	for _, name := range targets {
		if len(s.Target(name).Queue) >= limit && tx.Kind != change.KindRollback && !s.Target(name).Differs {
			tx.fail(Failf(failure.OverLimit, "%d changes already wait for %s, which is the limit", limit, name))
		}
	}
	var proposals []*Proposal
	if tx.Failure == nil {
		if !tx.Bound { // That is the operator's word only once its diffs are known to be the expected ones.
			decide(s, &tx, targets)
		}
		for _, name := range slices.Compact(slices.Sorted(slices.Values(targets))) {
			proposals = append(proposals, propose(s, &tx, s.Target(name)))
		}
	}
	s.Append(&tx, proposals)
	Abort(s, tx.Index)
	return &tx
}

func propose(s State, tx *Transaction, t *Target) *Proposal {
	p := &Proposal{Index: tx.Index, Target: t.Name, Dependency: t.Proposed, State: change.ProposalPending}
	tx.count(p.State, +1)
	t.Proposed = tx.Index
	t.Queue, t.Uncommitted = append(t.Queue, tx.Index), append(t.Uncommitted, tx.Index)
	if tx.Serializable() {
		t.Serializable = append(t.Serializable, tx.Index)
	}
	s.Record(Event{Kind: EventInitialize, Index: tx.Index, Target: t.Name, Request: tx.Kind, Isolation: tx.Isolation, OnReject: tx.OnReject})
	return p
}

package rules

import (
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// CanValidate reports whether an uncommitted transaction has its turn on every target.
// It keeps that turn until it commits or aborts.
func CanValidate(s State, i Index) bool {
	tx := s.Transaction(i)
	for _, p := range s.Proposals(i) {
		if commitBlocker(s, tx, s.Target(p.Target)).Behind != 0 {
			return false
		}
	}
	return tx.Uncommitted()
}

// importPatience is how long an import waits for its devices to be at rest. It keeps
// later transactions from committing meanwhile, and one of them may be the rollback that ends its wait.
const importPatience = 30 * time.Second

// commitBlocker returns what tx must wait for on t before it validates, if anything.
func commitBlocker(s State, tx *Transaction, t *Target) Wait {
	switch {
	case !t.CanCommit(tx.Index):
		return Wait{Target: t.Name, For: ForCommitTurn, Behind: first(t.Uncommitted)}
	case tx.Kind == change.KindImport && !quiet(s, t, tx.Index) && Admit(tx, t) == nil && s.Now().Sub(tx.Created) < importPatience:
		return Wait{Target: t.Name, For: ForApplyTurn, Behind: first(t.Queue)}
	}
	return Wait{}
}

// quiet reports whether the proposals before i will do nothing more to a target's device. One that has been given up
// there may still be waiting for its other targets.
func quiet(s State, t *Target, i Index) bool {
	for _, earlier := range t.Queue {
		if earlier >= i {
			break
		}
		if p := s.Proposal(earlier, t.Name); p.InForce || !p.State.AtRest() {
			return false
		}
	}
	return true
}

// AwaitsContact reports whether a target's scope is about to be read from its device, so that validation
// would do better to wait for its baseline. scope returns the scope that the inventory gives a target.
func AwaitsContact(s State, i Index, scope func(change.Target) (Scope, bool)) bool {
	for _, p := range s.Proposals(i) {
		t := s.Target(p.Target)
		if wanted, managed := scope(t.Name); managed && t.Scope != wanted && t.Link != LinkUnreachable && !t.Differs {
			return s.Transaction(i).Writes()
		}
	}
	return false
}

// Admit returns why the target, as it stands, refuses a transaction whatever it contains, or nil.
func Admit(tx *Transaction, t *Target) *Failure {
	switch {
	case tx.Kind == change.KindRollback:
		return nil
	case t.Confirming != 0:
		return Failf(failure.Precondition, "%s awaits the confirmation of %d; %s", t.Name, t.Confirming, t.pending())
	case t.Baseline == 0 && (tx.Kind == change.KindRevert || tx.Kind == change.KindRestore):
		return Failf(failure.Precondition,
			`cannot %s on %s, which has never been reached: what it held is not known yet; use "lockstep rollback"`, tx.Kind, t.Name)
	case tx.Kind == change.KindSync, tx.Kind == change.KindImport && len(t.Stranded) == 0:
		return nil // These are the ways out when an undo was refused, or a device differs.
	}
	return t.Held()
}

// Objection returns why a transaction that has its turn cannot commit, apart from its contents, or nil.
func Objection(s State, i Index) *Failure {
	tx := s.Transaction(i)
	if tx.Failure != nil {
		return tx.Failure
	}
	if tx.Kind == change.KindRollback {
		_, f := planRollback(s, tx)
		return f
	}
	for _, p := range s.Proposals(i) {
		t := s.Target(p.Target)
		if f := Admit(tx, t); f != nil {
			return f
		}
		if tx.Kind == change.KindImport && !quiet(s, t, i) {
			return Failf(failure.Precondition, "cannot import %s while transaction %d is unfinished there; wait for it, or roll it back",
				t.Name, first(t.Queue))
		}
	}
	return nil
}

// Checked is a diff that a target's model accepts on top of revision Base.
type Checked struct {
	Target change.Target
	Base   Revision
	Diff   leaf.Diff
	// Along gives back the ignored leaves of the entries that Diff gives back.
	Along leaf.Diff
	// Warning names the rules that Diff breaks, and that the model only warns of. It may quote values.
	Warning string
	// Scope is what the target's scope was taken to be.
	Scope Scope
}

// Validate records the outcome of validation: one diff a proposal. A rollback brings none, and a sync only if it is bound.
// It reports whether it did.
func Validate(s State, i Index, checked []Checked) bool {
	tx := s.Transaction(i)
	if tx.Status != change.Pending || tx.Failure != nil || !CanValidate(s, i) {
		return false
	}
	for _, c := range checked {
		p := s.Proposal(i, c.Target)
		if p.Base, p.Scope = c.Base, c.Scope; c.Scope == s.Target(c.Target).Scope {
			p.Scope = Scope{}
		}
		s.SetDiff(p, c.Diff)
		s.SetAlong(p, c.Along)
		p.Warning, tx.Warned = c.Warning, tx.Warned || c.Warning != ""
	}
	tx.Status = change.Validated
	s.Record(Event{Kind: EventValidate, Index: i})
	return true
}

// Fail records why an uncommitted transaction is to be aborted. It has no effect after commit.
func Fail(s State, i Index, f *Failure) {
	if tx := s.Transaction(i); tx.Uncommitted() {
		tx.fail(f)
	}
}

// Abort ends a transaction that Fail has marked, which frees its successors.
func Abort(s State, i Index) {
	tx := s.Transaction(i)
	if !tx.Uncommitted() || tx.Failure == nil {
		return
	}
	for _, p := range s.Proposals(i) {
		p.move(tx, change.ProposalAborted)
		record(s, EventAbort, p)
	}
	tx.Revision = s.Revision()
	end(s, tx)
}

// Commit merges a validated transaction into the configuration of all its targets, at one revision.
// If a target was written since validation, as a take-back does, the transaction is Pending again instead.
// It reports whether it committed.
func Commit(s State, i Index) bool {
	tx := s.Transaction(i)
	if tx.Status != change.Validated {
		return false
	}
	if f := Objection(s, i); f != nil {
		tx.fail(f)
		return false
	}
	if stale(s, tx) {
		tx.Status = change.Pending
		return false
	}
	tx.Status = change.Committed
	proposals := s.Proposals(i)
	for _, p := range proposals {
		t := s.Target(p.Target)
		if t.Uncommitted = without(t.Uncommitted, i); tx.Bound {
			decide(s, tx, []change.Target{t.Name})
		}
		p.move(tx, change.ProposalCommitted)
		// In a scope that has not been read, a diff may be empty only because nothing is known.
		p.Empty = tx.Writes() && len(s.Diff(p)) == 0 && t.Baseline != 0 && p.Scope == Scope{}
		s.Record(Event{Kind: EventCommit, Index: i, Target: p.Target, Empty: p.Empty})
		if tx.Writes() {
			merge(s, tx, p, t)
		}
	}
	tx.Unchanged = !slices.ContainsFunc(proposals, func(p *Proposal) bool { return !p.Empty })
	if tx.Kind == change.KindRollback {
		commitRollback(s, tx)
	}
	tx.Revision = s.Revision()
	settle(s, tx, proposals...)
	return true
}

// Writes reports whether the transaction brings diffs of its own, and so can be rolled back.
func (tx *Transaction) Writes() bool {
	return tx.Kind != change.KindRollback && tx.Kind != change.KindSync && !tx.Noted()
}

func stale(s State, tx *Transaction) bool {
	for _, p := range s.Proposals(tx.Index) {
		if tx.Writes() && s.Target(p.Target).Revision != p.Base {
			return true
		}
	}
	return false
}

// leave ends a proposal's time in force.
func (t *Target) leave(p *Proposal) {
	if p.InForce = false; !p.Empty {
		t.Head = p.Previous
	}
}

func merge(s State, tx *Transaction, p *Proposal, t *Target) {
	p.Revision = write(s, t, s.Diff(p), Author{Index: tx.Index})
	if p.InForce = true; !p.Empty {
		p.Previous, t.Head = t.Head, tx.Index
	}
	if tx.ConfirmWithin > 0 {
		t.Confirming, t.Unanswered = tx.Index, true
	}
	if tx.Kind == change.KindImport {
		t.Stuck, t.Drifted, t.Differs = nil, 0, false
		p.move(tx, change.ProposalApplied)
		record(s, EventAdopt, p)
	}
}

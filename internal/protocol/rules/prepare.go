package rules

import (
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// Preparation is what a device has done towards the first proposal in its queue, before that is released.
// It rests on the device's lock, so it lasts no longer than the connection.
type Preparation struct {
	Preparing Index `json:"preparing,omitempty"`
	Stage     Stage `json:"stage,omitempty"`
	// Busy says why the master cannot have the device's lock, for this or any other job.
	Busy string `json:"busy,omitempty"`
}

// Stage is how far a preparation has come.
type Stage string

// The stages.
const (
	StageAsked    Stage = "asked"
	StagePrepared Stage = "prepared" // the device has validated the change, and is locked
	StageLapsed   Stage = "lapsed"   // it was prepared, and has been unlocked because the others took too long
)

// Trail is what a master may have left on a device that has locks. The next master clears it away.
type Trail struct {
	// Session is the device's name for the latest connection that may have taken its lock.
	Session string `json:"session,omitempty"`
	// Staged holds the proposals that the device was asked to validate since it last answered. It may still be at work on
	// one that has been taken back, when it is asked about the next.
	Staged []Index `json:"staged,omitempty"`
}

// Leftovers returns the diffs that an earlier master may have left in a device's candidate.
func Leftovers(s State, name change.Target) (diffs []leaf.Diff) {
	t := s.Target(name)
	underWay := t.Staged
	if i := first(t.Queue); i != 0 && s.Proposal(i, name).State.InFlight() {
		underWay = with(underWay, i)
	}
	for _, i := range underWay {
		if p := s.Proposal(i, name); p != nil {
			diffs = append(diffs, s.Along(p).Overlay(s.Diff(p)))
		}
	}
	return diffs
}

// Succeed records that nothing of an earlier master is left on the device, and whether it can validate a change
// without applying it.
func Succeed(s State, m Master, session string, validates bool) error {
	t, err := m.check(s)
	if err == nil {
		t.Trail, t.Prepares = Trail{Session: session}, validates
	}
	return err
}

// Current fails unless the master's term still lasts. A master that asks while it has the device's lock
// cannot write behind its successor's back, since that ends its session before it does anything else.
func Current(s State, m Master) error {
	_, err := m.check(s)
	return err
}

// unprepared returns the targets that must validate a transaction before any of the ready proposals is released,
// and those of them to ask now. One whose preparation has lapsed is asked again only when no other is still to answer,
// so that it is not kept locked by a device that is.
func unprepared(s State, tx *Transaction, ready []*Proposal) (outstanding, ask []*Target) {
	if !tx.Serializable() || tx.Kind == change.KindSync {
		return nil, nil
	}
	senders := 0
	var lapsed []*Target
	for _, p := range ready {
		if p.Idle {
			continue
		}
		senders++
		// An undo that the device once refused is tried again first, and that cannot be done without applying it.
		switch t := s.Target(p.Target); {
		case !t.Prepares || t.Link != LinkReady || len(t.Stuck) > 0:
		case t.Preparing != tx.Index:
			outstanding, ask = append(outstanding, t), append(ask, t)
		case t.Stage == StageLapsed:
			outstanding, lapsed = append(outstanding, t), append(lapsed, t)
		case t.Stage == StageAsked:
			outstanding = append(outstanding, t)
		}
	}
	switch {
	case senders < 2: // Its own commit validates the change, and there is no other device to spare.
		return nil, nil
	case len(lapsed) == len(outstanding):
		return outstanding, lapsed
	}
	return outstanding, ask
}

// prepare asks the devices that have yet to validate a transaction, and reports whether all have.
func prepare(s State, tx *Transaction, ready []*Proposal) bool {
	outstanding, ask := unprepared(s, tx, ready)
	for _, t := range ask {
		t.Preparation, t.Staged = Preparation{Preparing: tx.Index, Stage: StageAsked}, with(t.Staged, tx.Index)
		s.Record(Event{Kind: EventPrepare, Index: tx.Index, Target: t.Name, Term: t.Term})
	}
	return len(outstanding) == 0
}

// asked reports whether the target's master is to have its device validate a proposal.
func (t *Target) asked(p *Proposal) bool {
	return t.Preparing == p.Index && t.Stage == StageAsked && p.State == change.ProposalCommitted && t.Link == LinkReady
}

// Holds reports whether the target's master is to keep the lock under which its device validated a transaction.
func (t *Target) Holds(i Index) bool { return t.Preparing == i && t.Stage == StagePrepared }

// reportPreparation records a device's verdict. After a refusal no device has run the change, so there is nothing
// for on_reject to keep: the transaction goes back, with whatever was built on it.
func reportPreparation(s State, t *Target, p *Proposal, refusal *Refusal) {
	for len(t.Staged) > 0 && t.Staged[0] <= p.Index {
		t.Staged = without(t.Staged, t.Staged[0])
	}
	if !t.asked(p) {
		return
	}
	e := Event{Kind: EventPrepared, Index: p.Index, Target: t.Name, Term: t.Term}
	if refusal == nil {
		t.Stage = StagePrepared
		s.Record(e)
		return
	}
	e.Kind, t.Preparation, p.Failure = EventDecline, Preparation{}, refusal.failure(t.Name, "the change at validation")
	s.Record(e)
	tx := s.Transaction(p.Index)
	tx.Unchanged = false
	tx.fail(p.Failure)
	takeBack(s, builtOn(p), withDependents(s, together(s, p)...)...)
}

// Lapse ends a prepared device's wait for the others. Its master then unlocks it.
func Lapse(s State, m Master, i Index) error {
	t, err := m.check(s)
	if err == nil && t.Holds(i) {
		t.Stage = StageLapsed
		s.Record(Event{Kind: EventLapse, Index: i, Target: t.Name, Term: t.Term})
	}
	return err
}

// Occupied records why a job waits for the device's lock.
func Occupied(s State, m Master, job *Job, why string) error {
	t, err := m.check(s)
	if err == nil && t.CanApply(job.Index) {
		t.Busy = why
	}
	return err
}

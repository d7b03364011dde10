package rules

import (
	"fmt"
	"math"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Identity is what ties a target's name to one device.
type Identity struct {
	// Address is where a master last reached the device.
	Address string `json:"address,omitempty"`
	// Doubt is set while the store cannot vouch for the device, which is then compared before anything is written.
	Doubt Doubt `json:"doubt,omitempty"`
	// Takeover is set while an operator wants the device's arbitration won, whatever election ID that takes.
	Takeover bool `json:"takeover,omitempty"`
	// Epoch is the upper half of the election ID. Only a takeover raises it.
	Epoch uint64 `json:"epoch,omitempty"`
	// Removed is set while the target is not in the inventory.
	Removed bool `json:"removed,omitempty"`
	// RenamedTo is set on the empty record that a renamed target leaves, so that no node masters the old name.
	RenamedTo change.Target `json:"renamed_to,omitempty"`
}

// Doubt says why a device may not be the one that the store knows, or the store not as new as the device.
type Doubt string

// The doubts.
const (
	DoubtMoved    Doubt = "moved"
	DoubtRestored Doubt = "restored"
	DoubtEmptied  Doubt = "emptied"
	DoubtTaken    Doubt = "taken"
	// DoubtOverruled is what a sync makes of any other: the device is to get its applied configuration, whatever it holds.
	DoubtOverruled Doubt = "overruled"
)

// doubted says why a device that differs gets nothing, and the way out.
func (t *Target) doubted() string {
	why := map[Doubt]string{
		DoubtMoved:    "its address has changed, and the device there does not hold its configuration",
		DoubtRestored: "the store was restored from a backup, and the device holds something else",
		DoubtEmptied:  "the device has come back empty",
		DoubtTaken:    "it was taken over from another master, and the device holds something else",
	}[t.Doubt]
	if t.Confirming != 0 && t.Unanswered {
		return fmt.Sprintf(`%s; first take back %d, which waits for it, with "lockstep rollback %[2]d"`, why, t.Confirming)
	} else if t.Confirming != 0 {
		return fmt.Sprintf(`%s; first keep %d with "lockstep confirm %[2]d", or take it back with "lockstep rollback %[2]d"`, why, t.Confirming)
	}
	return fmt.Sprintf("%s; overwrite the device with %s, or keep what it has with %s; %s shows the difference",
		why, t.command("sync"), t.command("import"), t.command("drift"))
}

// Suspect has a target's device compared before anything more is written to it. At first contact there is nothing to compare.
func (t *Target) Suspect(why Doubt) {
	if t.Baseline != 0 && t.Doubt == "" {
		t.Doubt = why
	}
}

// Arrive takes note of the address at which a master has reached its device.
func Arrive(s State, m Master, address string) error {
	t, err := m.check(s)
	if err != nil || t.Address == address {
		return err
	}
	if t.Address != "" {
		if t.Doubt == DoubtOverruled {
			t.Doubt = "" // The operator had another device in mind.
		}
		t.Suspect(DoubtMoved)
	}
	t.Address = address
	return nil
}

// Depart keeps new work from a target whose address has changed, until its master has found the device there.
func Depart(s State, name change.Target, address string) {
	if t := s.Target(name); t.Address != address {
		t.Link, t.Differs, t.Resists = LinkConnecting, false, false
	}
}

// Differ records that a doubted device does not hold its applied configuration. It gets nothing until an operator
// asks for a sync or an import, or it comes to hold it after all.
func Differ(s State, m Master, why Doubt) error {
	t, err := m.check(s)
	if err != nil || t.Doubt == DoubtOverruled {
		return err
	}
	if t.Suspect(why); !t.Differs {
		s.Record(Event{Kind: EventDiffer, Target: t.Name, Term: t.Term})
	}
	t.Differs, t.Reason = true, ""
	return nil
}

// trust ends a doubt. A change whose time for confirmation ran out meanwhile gets that time again,
// since it may well have been confirmed in a past that the store has lost.
func trust(s State, t *Target) {
	if tx := s.Transaction(t.Confirming); t.Doubt != "" && tx != nil && late(s, tx) {
		tx.Deadline = s.Now().Add(tx.ConfirmWithin)
		s.Record(Event{Kind: EventExtend, Index: tx.Index})
	}
	t.Doubt, t.Differs = "", false
}

// decide carries out the operator's word on the doubted devices that a sync or an import names. It comes before the
// transaction takes its place, since whatever is unfinished there waits for that word.
func decide(s State, tx *Transaction, targets []change.Target) {
	if tx.Kind != change.KindSync && tx.Kind != change.KindImport {
		return
	}
	for _, name := range targets {
		if t := s.Target(name); tx.Kind == change.KindImport && t.Differs {
			keep(s, t.Confirming, targets)
		}
	}
	if slices.ContainsFunc(targets, func(name change.Target) bool { return Admit(tx, s.Target(name)) != nil }) {
		return
	}
	for _, name := range targets {
		switch t := s.Target(name); {
		case tx.Kind == change.KindSync && t.Doubt != "":
			t.Doubt, t.Differs = DoubtOverruled, false
		case tx.Kind == change.KindImport && t.Differs:
			giveUp(s, t, Failf(failure.Aborted, "given up for an import of what %s holds", name))
		}
	}
}

// keep confirms a change that awaits it, if an import keeps what all of its devices hold.
func keep(s State, i Index, imported []change.Target) {
	if i != 0 && !slices.ContainsFunc(s.Proposals(i), func(p *Proposal) bool { return !slices.Contains(imported, p.Target) }) {
		_ = Confirm(s, i) // If it cannot be confirmed yet, Admit says what to do.
	}
}

// Takeover has a target's master win the device's arbitration.
func Takeover(s State, name change.Target) { s.Target(name).Takeover = true }

// The first step of a takeover passes the terms of a restored backup. Each later one doubles the election ID,
// so that any is passed within 128 tries. Terms stay within what a signed 64-bit column holds.
const (
	leastLeap   = 1 << 21
	highestLeap = 1 << 62
)

// Outbid starts a term with a much higher election ID, during a takeover. It reports false when there is none.
func Outbid(s State, m Master) (next Master, possible bool, err error) {
	t, err := m.check(s)
	if err != nil || !t.Takeover {
		return m, false, err
	}
	switch {
	case t.Term < highestLeap:
		t.Term = min(max(2*t.Term, leastLeap), highestLeap)
	case t.Epoch < math.MaxUint64:
		t.Epoch = 2*t.Epoch + 1
	default:
		t.Takeover = false
		return m, false, nil
	}
	m.Term = t.Term
	next, err = BeginTerm(s, m)
	return next, true, err
}

// CanRename returns why a target's history cannot pass to a new name, or nil. What first contact under the new name
// has stored is no obstacle, since it is only what the device holds.
func CanRename(s State, from, to change.Target) *Failure {
	if t := s.Target(to); t.Proposed != 0 || t.Hides {
		return Failf(failure.Precondition, "%s cannot take over the history of %s, since it has one of its own; choose another name", to, from)
	}
	return nil
}

// Known reports whether the store has anything of the target.
func (t *Target) Known() bool { return t.Baseline != 0 || t.Proposed != 0 }

// Rename moves a target's record to a new name. move does the same for its proposals and its configuration.
// A request that has not committed yet names the old name, so it is aborted.
func Rename(s State, from, to change.Target, move func()) {
	old, t := s.Target(from), s.Target(to)
	for _, i := range old.Uncommitted {
		Fail(s, i, Failf(failure.Aborted, "%s was renamed to %s; submit it again", from, to))
		Abort(s, i)
	}
	move()
	term, epoch, contacted := max(old.Term, t.Term), max(old.Epoch, t.Epoch), t.Known()
	*t, *old = *old, Target{Name: from, Identity: Identity{RenamedTo: to}}
	t.Name, t.Mastership, t.Epoch, t.Removed = to, Mastership{Term: term}, epoch, false
	if contacted {
		t.Suspect(DoubtMoved)
	}
	s.Record(Event{Kind: EventRename, Target: to, From: from})
}

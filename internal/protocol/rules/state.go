// Package rules is the transaction protocol as a state machine with no I/O.
//
// Each exported action reads and changes a State, and is atomic: the store runs it inside one database
// transaction, and the model check runs the same function in every interleaving. Each action checks its own
// precondition and does nothing when it has already happened, so it can be repeated after any crash.
package rules

import (
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// Index is a transaction's place in the log.
type Index = change.Index

// Revision numbers the states of the whole network's committed configuration.
type Revision uint64

// State is what the actions work on. The records that it returns are changed in place, and the same record is
// always the same pointer. When an action returns an error, its changes are discarded.
type State interface {
	// Transaction returns nil for an index that is not in the log.
	Transaction(Index) *Transaction
	// Proposals returns a transaction's proposals, sorted by target.
	Proposals(Index) []*Proposal
	// Proposal returns nil when the transaction does not have that target.
	Proposal(Index, change.Target) *Proposal
	// Target returns a blank record for a new name.
	Target(change.Target) *Target

	// NextIndex returns the index that the next transaction takes.
	NextIndex() Index
	// Append adds that transaction to the log.
	Append(*Transaction, []*Proposal)

	// Diff returns what a proposal changes, which inverted is its undo.
	Diff(*Proposal) leaf.Diff
	SetDiff(*Proposal, leaf.Diff)
	// Claims returns what a proposal writes explicitly, beside its diff.
	Claims(*Proposal) []Claim
	// Along returns the ignored leaves that go or return with the entries which a proposal deletes or gives back.
	// They change on the device, and are no part of what is committed.
	Along(*Proposal) leaf.Diff
	SetAlong(*Proposal, leaf.Diff)
	// Baselines returns what has come into a target's scope since first contact, oldest first.
	Baselines(change.Target) []Baseline
	AddBaseline(change.Target, Baseline)
	// Write changes a target's committed configuration. All writes of one action share one new revision.
	Write(change.Target, leaf.Diff, Author) Revision
	// Revision returns the latest revision.
	Revision() Revision
	// Horizon returns the oldest revision that can be read. The diffs committed up to it are gone.
	Horizon() Revision

	Record(Event)
	Now() time.Time
}

// Author says whom to blame for a write. The zero Author is a device's baseline.
type Author struct {
	Index Index
	// Restores is set when the write takes back what Index committed at this revision.
	// The leaves then belong again to whoever had set them before.
	Restores Revision
}

func write(s State, t *Target, diff leaf.Diff, by Author) Revision {
	t.Revision = s.Write(t.Name, diff, by)
	return t.Revision
}

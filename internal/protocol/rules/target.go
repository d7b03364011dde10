package rules

import (
	"cmp"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Target is what the protocol knows of one device. Its lists of indexes are ascending. They are appended to and
// replaced, never changed in place, so a copy of the record stays true, and costs nothing however long they are.
type Target struct {
	Name change.Target `json:"name"`

	Position

	// Queue holds the unfinished proposals. Only the first may be sent.
	Queue []Index `json:"queue,omitempty"`
	// Uncommitted is the part of Queue that has not committed. Only the first may validate and commit.
	Uncommitted []Index `json:"uncommitted,omitempty"`
	// Serializable is the part of Queue that belongs to serializable transactions.
	Serializable []Index `json:"serializable,omitempty"`

	// Stranded holds the changes that are in force but will never be applied: the operator rolls them back.
	Stranded []Index `json:"stranded,omitempty"`
	// Stuck holds the proposals whose undo the device refused.
	Stuck []Index `json:"stuck,omitempty"`

	Mastership
	Findings
}

// Position is where a target stands in the log and among the revisions.
type Position struct {
	// Proposed is the latest proposal.
	Proposed Index `json:"proposed,omitempty"`
	// Revision is when the committed configuration was last written.
	Revision Revision `json:"revision,omitempty"`
	// Baseline is when the device's own configuration was imported; zero before first contact.
	Baseline Revision `json:"baseline,omitempty"`
	// Early is the latest of the changes that were committed before that, and were worked out again at that revision.
	Early Index `json:"early,omitempty"`
	// Covered is the digest of the model that the device's configuration was last imported with.
	Covered string `json:"covered,omitempty"`
	// Head is the latest change in force. Proposal.Previous leads to the others.
	Head Index `json:"head,omitempty"`
	// Confirming is the change that awaits confirmation.
	Confirming Index `json:"confirming,omitempty"`
}

// Findings is what has been noticed about a target. No rule depends on it.
type Findings struct {
	// Skipped counts the nodes of the baseline that lay outside the model.
	Skipped int `json:"skipped,omitempty"`
	// Drifted counts the leaves that differed at the latest drift check.
	Drifted int `json:"drifted,omitempty"`
	// Model is the digest of the model that the stored configuration was last held against,
	// and Misfit says what that model does not accept of it.
	Model  string `json:"model,omitempty"`
	Misfit string `json:"misfit,omitempty"`
}

// Equal reports whether two records say the same.
func (t *Target) Equal(other *Target) bool {
	return t.Name == other.Name && t.Position == other.Position && t.Mastership == other.Mastership && t.Findings == other.Findings &&
		slices.Equal(t.Queue, other.Queue) && slices.Equal(t.Uncommitted, other.Uncommitted) &&
		slices.Equal(t.Serializable, other.Serializable) && slices.Equal(t.Stranded, other.Stranded) && slices.Equal(t.Stuck, other.Stuck)
}

// CanCommit reports whether every earlier proposal on the target has committed or aborted.
// This is the commit half of the Order invariant.
func (t *Target) CanCommit(i Index) bool { return first(t.Uncommitted) == i }

// CanApply reports whether every earlier proposal on the target has finished.
// This is the apply half of the Order invariant.
func (t *Target) CanApply(i Index) bool { return first(t.Queue) == i }

// Excludes reports whether an earlier serializable transaction on the target is unfinished. It looks at all of
// them, not at the nearest predecessor, which may have aborted. This is the Isolation invariant.
func (t *Target) Excludes(i Index) bool { return len(t.Serializable) > 0 && t.Serializable[0] < i }

// Turns says which proposals may commit and apply next. Where none waits, it is the next to be made.
type Turns struct{ Commit, Apply Index }

// Turns returns the target's turns. They only ever move forward.
func (t *Target) Turns() Turns {
	return Turns{Commit: cmp.Or(first(t.Uncommitted), t.Proposed+1), Apply: cmp.Or(first(t.Queue), t.Proposed+1)}
}

// Held returns why the target takes no new change, with the way out, or nil.
func (t *Target) Held() *Failure {
	switch {
	case len(t.Stranded) > 0:
		return Failf(failure.Precondition,
			`%s is held by %d, which is committed but was not applied; run "lockstep rollback %[2]d --and-later"`,
			t.Name, t.Stranded[0])
	case len(t.Stuck) > 0:
		return Failf(failure.Precondition,
			`%s is held: it refused to undo %d; once it accepts, run "lockstep sync %[1]s", `+
				`or keep what it has with "lockstep import %[1]s"`, t.Name, t.Stuck[0])
	}
	return nil
}

// Unsettled returns the proposals whose effect on the store and on the device may differ, oldest first.
func (t *Target) Unsettled() []Index {
	all := slices.Concat(t.Stranded, t.Queue)
	slices.Sort(all)
	return slices.Compact(all)
}

func (t *Target) dequeue(i Index) {
	t.Queue, t.Uncommitted, t.Serializable = without(t.Queue, i), without(t.Uncommitted, i), without(t.Serializable, i)
	if t.Confirming == i {
		t.Confirming = 0
	}
}

// Unapplied returns the diff from a target's committed configuration back to its applied one.
func Unapplied(s State, name change.Target) leaf.Diff {
	var ahead []leaf.Diff
	for _, i := range s.Target(name).Unsettled() {
		p := s.Proposal(i, name)
		if p.InForce && p.State != change.ProposalApplied && p.State != change.ProposalConfirming {
			ahead = append(ahead, s.Diff(p))
		}
	}
	return leaf.Compose(ahead).Invert()
}

func first(list []Index) Index {
	if len(list) == 0 {
		return 0
	}
	return list[0]
}

func has(list []Index, i Index) bool {
	_, found := slices.BinarySearch(list, i)
	return found
}

func with(list []Index, i Index) []Index {
	at, found := slices.BinarySearch(list, i)
	if found {
		return list
	}
	return slices.Concat(list[:at], []Index{i}, list[at:])
}

func without(list []Index, i Index) []Index {
	switch at, found := slices.BinarySearch(list, i); {
	case !found:
		return list
	case len(list) == 1:
		return nil
	case at == 0:
		return list[1:]
	case at == len(list)-1:
		return slices.Clip(list[:at])
	default:
		return slices.Concat(list[:at], list[at+1:])
	}
}

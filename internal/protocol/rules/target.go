package rules

import (
	"cmp"
	"fmt"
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
	Queue Indexes `json:"queue,omitempty"`
	// Uncommitted is the part of Queue that has not committed. Only the first may validate and commit.
	Uncommitted Indexes `json:"uncommitted,omitempty"`
	// Serializable is the part of Queue that belongs to serializable transactions.
	Serializable Indexes `json:"serializable,omitempty"`

	// Stranded holds the changes that are in force but will never be applied: the operator rolls them back.
	Stranded []Index `json:"stranded,omitempty"`
	// Stuck holds the proposals whose undo the device refused.
	Stuck []Index `json:"stuck,omitempty"`

	// Gaps holds the subtrees of the scope that the device could not give, sorted.
	Gaps []Gap `json:"gaps,omitempty"`

	Identity
	Mastership
	Findings
	Trail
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
	// Scope is what has been read from the device.
	Scope Scope `json:"scope,omitzero"`
	// Hides is set once something that was stored may have left the scope.
	Hides bool `json:"hides,omitempty"`
	// Covered stands for Scope in a record of store format 3: it is the digest of the model that was read with.
	Covered string `json:"covered,omitempty"`
	// Head is the latest change in force. Proposal.Previous leads to the others.
	Head Index `json:"head,omitempty"`
	// Confirming is the change that awaits confirmation.
	Confirming Index `json:"confirming,omitempty"`
	// Unanswered is set while that change cannot be confirmed yet, because one of its devices has not answered.
	Unanswered bool `json:"unanswered,omitempty"`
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
		t.Identity == other.Identity && t.Session == other.Session && slices.Equal(t.Staged, other.Staged) && slices.Equal(t.Gaps, other.Gaps) &&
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
	case t.Differs:
		return Failf(failure.Precondition, "%s is held: %s", t.Name, t.doubted())
	case len(t.Stuck) > 0:
		return Failf(failure.Precondition, `%s is held: it refused to undo %d, or could not be asked to, and "lockstep show %[2]d" says why; `+
			"once that is mended, run %s, or keep what it has with %s", t.Name, t.Stuck[0], t.command("sync"), t.command("import"))
	}
	return nil
}

// pending says how to end the wait for a confirmation.
func (t *Target) pending() string {
	if t.Unanswered {
		return fmt.Sprintf(`%d has yet to reach its devices; wait for that, or run "lockstep rollback %[1]d"`, t.Confirming)
	}
	return fmt.Sprintf(`run "lockstep confirm %d" or "lockstep rollback %[1]d"`, t.Confirming)
}

func (t *Target) command(verb string) string { return failure.Command(verb, t.Name) }

// Unsettled returns the proposals whose effect on the store and on the device may differ, oldest first.
func (t *Target) Unsettled() []Index {
	all := slices.Concat(t.Stranded, t.Queue)
	slices.Sort(all)
	return slices.Compact(all)
}

func (t *Target) dequeue(i Index) {
	if t.CanApply(i) {
		t.Preparation = Preparation{}
	}
	t.Queue, t.Uncommitted, t.Serializable = without(t.Queue, i), without(t.Uncommitted, i), without(t.Serializable, i)
	if t.Confirming == i {
		t.Confirming = 0
	}
}

// Waiting returns the proposals that are in a target's committed configuration and not in its applied one, oldest first.
func Waiting(s State, name change.Target) (ahead []*Proposal) {
	for _, i := range s.Target(name).Unsettled() {
		if p := s.Proposal(i, name); p.InForce && p.State != change.ProposalApplied && p.State != change.ProposalConfirming {
			ahead = append(ahead, p)
		}
	}
	return ahead
}

// Unapplied returns the diff from a target's committed configuration back to its applied one.
func Unapplied(s State, name change.Target) leaf.Diff {
	var ahead []leaf.Diff
	for _, p := range Waiting(s, name) {
		ahead = append(ahead, s.Diff(p))
	}
	return leaf.Compose(ahead).Invert()
}

// Unsure returns the paths at which a device may or may not hold what is applied:
// those of the proposal that is with its master, and of the undos that did not go through.
func Unsure(s State, name change.Target) (paths []leaf.Path) {
	t := s.Target(name)
	for _, i := range slices.Concat(t.Stuck, t.Queue[:min(len(t.Queue), 1)]) {
		if p := s.Proposal(i, name); p.State.InFlight() || p.State == change.ProposalStuck {
			paths = append(paths, s.Diff(p).Paths()...)
		}
	}
	return paths
}

// unsettled reports whether the store and the device may still differ over a proposal.
func (t *Target) unsettled(i Index) bool { return has(t.Queue, i) || has(t.Stranded, i) }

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

package rules

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// Scope names what Lockstep manages of a device: the nodes of its model, less what is ignored.
type Scope struct {
	// Outline is the digest of the model's nodes.
	Outline string `json:"outline"`
	// Ignored is the ignored paths, as a JSON array.
	Ignored string `json:"ignored,omitempty"`
}

// Gap is a subtree that a device could not give. It is unknown, so no change may touch it.
type Gap struct {
	Path leaf.Path `json:"path"`
	// Reason may quote the device.
	Reason string `json:"reason"`
	// New is set when it has not been read since it came into scope. What it holds will be baseline.
	New bool `json:"new,omitempty"`
}

// Baseline is what came into a target's scope at one revision after first contact.
type Baseline struct {
	leaf.Baseline
	Revision Revision
	// Index is its entry in the log.
	Index Index
	// Redone holds the changes that waited for the device then, and were worked out again on top of it.
	Redone []Index
}

// Effect returns what a committed proposal changes, on top of all that has become baseline since.
// Its inverse is the proposal's undo, which therefore leaves the baseline alone.
func Effect(s State, p *Proposal) leaf.Diff {
	diff := s.Diff(p)
	for _, b := range s.Baselines(p.Target) {
		if b.Revision > p.Revision || b.Index == p.Index {
			diff = b.Beneath()(diff)
		}
	}
	return diff
}

// Early returns the changes that were committed on a target before first contact, and still were in force then, newest first.
// The baseline's revision holds them all, so only their diffs tell them apart.
func Early(s State, name change.Target) (all []Index) {
	for i := s.Target(name).Early; i != 0; i = s.Proposal(i, name).Previous {
		all = append(all, i)
	}
	return all
}

// Arrival is what a device holds of all that has come into its scope: at first contact everything.
type Arrival struct {
	// Base is the target's revision that the rest was worked out at.
	Base  Revision
	Scope Scope
	// Baseline starts from the applied configuration.
	leaf.Baseline
	// Rebased holds a diff for each of Waiting, worked out again on top of the baseline.
	Rebased []leaf.Diff
	Gaps    []Gap
	Skipped int
	// Noted asks for an entry in the log. First contact has none.
	Noted bool
}

// Rescope puts a new scope in force. It slides what the device holds of it beneath the changes that wait, so that they
// change only what they name and their undo gives the device back what it held. It reports false if the target was
// written since Base, and the caller must start again.
func Rescope(s State, m Master, a Arrival) (bool, error) {
	t, err := m.check(s)
	if err != nil || t.Revision != a.Base {
		return false, err
	}
	waiting := Waiting(s, t.Name)
	if len(waiting) != len(a.Rebased) {
		return false, nil
	}
	for _, p := range slices.Backward(waiting) {
		write(s, t, s.Diff(p).Invert(), Author{})
	}
	b := Baseline{Baseline: a.Baseline, Revision: write(s, t, a.Diff, Author{})}
	for n, p := range waiting {
		s.SetDiff(p, a.Rebased[n])
		p.Revision, p.Scope = write(s, t, a.Rebased[n], Author{Index: p.Index}), Scope{}
		b.Redone = append(b.Redone, p.Index)
	}
	if t.Baseline == 0 {
		t.Baseline, t.Early = b.Revision, t.Head
	} else {
		if a.Noted {
			b.Index, t.Hides = note(s, t, change.KindScope, a.Diff), true
		}
		s.AddBaseline(t.Name, b)
	}
	t.Scope, t.Covered, t.Gaps, t.Skipped = a.Scope, "", a.Gaps, a.Skipped
	s.Record(Event{Kind: EventBaseline, Target: t.Name, Term: t.Term})
	return true, nil
}

// Unread returns the paths of the gaps: all of them, or only those that have never been read.
func (t *Target) Unread(onlyNew bool) leaf.PathSet {
	var paths []leaf.Path
	for _, g := range t.Gaps {
		if g.New || !onlyNew {
			paths = append(paths, g.Path)
		}
	}
	return leaf.NewPathSet(paths)
}

// Observe records which subtrees a reading of the whole device lacked. One that has never been read stays
// a gap until Rescope takes in what it holds.
func Observe(s State, name change.Target, unread []Gap) {
	t := s.Target(name)
	never := t.Unread(true)
	gaps := slices.DeleteFunc(slices.Clone(t.Gaps), func(g Gap) bool { return !g.New })
	for _, g := range unread {
		if !never.Contains(g.Path) {
			gaps = append(gaps, g)
		}
	}
	slices.SortFunc(gaps, func(a, b Gap) int { return cmp.Compare(a.Path, b.Path) })
	t.Gaps = gaps
}

// note puts in the log something that Lockstep did to a target by itself. The entry has ended at once,
// waits for nothing and holds up nothing.
func note(s State, t *Target, kind change.Kind, diff leaf.Diff) Index {
	i, now := s.NextIndex(), s.Now()
	tx := &Transaction{
		Index: i, ID: fmt.Sprintf("%s%s/%d", change.ReservedPrefix, kind, i), Kind: kind, Isolation: change.ReadCommitted, OnReject: change.Undo,
		Status: change.Applied, Revision: s.Revision(), Created: now, Ended: now,
	}
	s.Append(tx, []*Proposal{{Index: i, Target: t.Name, State: change.ProposalApplied, Revision: tx.Revision}})
	s.SetDiff(s.Proposal(i, t.Name), diff)
	s.Record(Event{Kind: EventNote, Index: i, Target: t.Name, Request: kind})
	return i
}

// Noted reports whether the entry records something that Lockstep did by itself, with no request.
func (tx *Transaction) Noted() bool {
	return tx.Kind == change.KindScope || tx.Kind == change.KindResync
}

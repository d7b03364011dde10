package rules

import (
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// InForce returns the changes in force on a target, oldest first.
func InForce(s State, name change.Target) []*Proposal {
	all := chain(s, name, s.Target(name).Head)
	slices.Reverse(all)
	return all
}

func chain(s State, name change.Target, newest Index) (all []*Proposal) {
	for i := newest; i != 0; i = all[len(all)-1].Previous {
		all = append(all, s.Proposal(i, name))
	}
	return all
}

// Early returns the changes that were committed on a target before first contact, and still were in force then, newest first.
// The baseline's revision holds them all, so only their diffs tell them apart.
func Early(s State, name change.Target) []*Proposal { return chain(s, name, s.Target(name).Early) }

// FirstContact is a device's own configuration, and the changes that were committed before it was known.
type FirstContact struct {
	// Base is the target's revision that Rebased was worked out at.
	Base   Revision
	Leaves []leaf.Leaf
	// Model is the digest of the model that they were read with.
	Model   string
	Skipped int
	// Rebased holds a diff for each of InForce, worked out again on top of Leaves.
	Rebased []leaf.Diff
}

// Baseline slides the device's own configuration beneath the changes that wait for it, so that they change only
// what they name and their undo gives the device back what it held. It reports false if the target was written
// since Base, and the caller must start again.
func Baseline(s State, m Master, c FirstContact) (bool, error) {
	t, err := m.check(s)
	if err != nil || t.Baseline != 0 || t.Revision != c.Base {
		return err == nil && t.Baseline != 0, err
	}
	waiting := InForce(s, t.Name)
	for _, p := range slices.Backward(waiting) {
		write(s, t, s.Diff(p).Invert(), Author{})
	}
	t.Baseline, t.Skipped = write(s, t, leaf.Compare(nil, c.Leaves), Author{}), c.Skipped
	t.Covered, t.Early = c.Model, t.Head
	for n, p := range waiting {
		s.SetDiff(p, c.Rebased[n])
		p.Revision = write(s, t, c.Rebased[n], Author{Index: p.Index})
	}
	s.Record(Event{Kind: EventBaseline, Target: t.Name, Term: t.Term})
	return true, nil
}

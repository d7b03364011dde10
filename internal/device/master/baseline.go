package master

import (
	"context"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// early is a change that was committed before first contact.
type early struct {
	id   string
	diff leaf.Diff
}

// importBaseline stores what the device holds at first contact.
func (s *session) importBaseline(ctx context.Context, conn device.Conn) error {
	held, err := conn.Read(ctx)
	if err != nil {
		return err
	}
	contact := rules.FirstContact{Model: s.target.Model.Digest(), Leaves: held.Leaves, Skipped: len(held.Skipped)}
	for done := false; !done; {
		var waiting []early
		if err := s.store.Step(ctx, func(st *store.State) error {
			contact.Base = st.Target(s.target.Name).Revision
			for _, p := range rules.InForce(st, s.target.Name) {
				waiting = append(waiting, early{id: st.Transaction(p.Index).ID, diff: st.Diff(p)})
			}
			return nil
		}); err != nil {
			return err
		}
		if contact.Rebased, err = s.rebase(ctx, contact.Leaves, waiting); err != nil {
			return err
		}
		if err := s.store.Step(ctx, func(st *store.State) (err error) {
			done, err = rules.Baseline(st, s.master, contact)
			return err
		}); err != nil {
			return err
		}
	}
	if len(contact.Leaves)+contact.Skipped > 0 {
		s.log.Info("imported the device's configuration", "leaves", len(contact.Leaves), "skipped", contact.Skipped)
	}
	return nil
}

// rebase works out again what the early changes do, now that it is known what they do it to.
// They are committed, so it is for the device to refuse them.
func (s *session) rebase(ctx context.Context, baseline []leaf.Leaf, waiting []early) ([]leaf.Diff, error) {
	if len(waiting) == 0 {
		return nil, nil
	}
	config, _ := tree.FromLeaves(s.target.Model, baseline) // They were read through this model.
	rebased := make([]leaf.Diff, len(waiting))
	for n, c := range waiting {
		sub, err := s.store.Submission(ctx, c.id)
		if err != nil {
			return nil, err
		}
		if sub.Request.Kind() == change.KindChange {
			if plan, err := tree.Compile(s.target.Model, sub.Changes()[s.target.Name]); err == nil {
				if rebased[n], err = config.Apply(plan); err == nil {
					continue
				}
			}
		}
		// With no operations to run again, the change keeps the values that it set.
		before := config.Leaves(leaf.Root)
		rebased[n] = leaf.Compare(before, c.diff.Apply(before))
		config.Patch(rebased[n])
	}
	return rebased, nil
}

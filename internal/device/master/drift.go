package master

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// traffic tells whether anything can have been sent to a device between two moments.
type traffic struct {
	turn rules.Index
	term rules.Term
	head rules.Proposal
}

// Drift returns the edits from what was applied to a target (Old) to what its device holds (New).
// Leaves that transactions were changing during the check are left out.
func (f *Fleet) Drift(ctx context.Context, target *inventory.Target) (leaf.Diff, error) {
	var moving []leaf.Diff
	observe := func() (seen traffic, at rules.Revision, err error) {
		err = f.store.Step(ctx, func(st *store.State) error {
			t := st.Target(target.Name)
			if t.Baseline == 0 {
				return Unreachable(t)
			}
			seen, at = traffic{turn: t.Turns().Apply, term: t.Term}, st.Revision()
			if len(t.Queue) > 0 {
				head := st.Proposal(t.Queue[0], t.Name)
				seen.head = *head
				moving = append(moving, st.Diff(head), rules.Unapplied(st, t.Name))
			}
			return nil
		})
		return seen, at, err
	}
	before, since, err := observe()
	if err != nil {
		return nil, err
	}
	drift, err := f.compare(ctx, target)
	if err != nil {
		return nil, err
	}
	after, _, err := observe()
	if err != nil {
		return nil, err
	}
	if after == before && !before.head.State.InFlight() {
		return drift, nil
	}
	for c, err := range f.store.History(ctx, target.Name, since) {
		if err != nil {
			return nil, err
		}
		moving = append(moving, c.Diff)
	}
	changing := map[leaf.Path]bool{}
	for _, e := range slices.Concat(moving...) {
		changing[e.Path] = true
	}
	return slices.DeleteFunc(drift, func(e leaf.Edit) bool { return changing[e.Path] }), nil
}

func (f *Fleet) compare(ctx context.Context, target *inventory.Target) (drift leaf.Diff, err error) {
	applied, err := f.store.Applied(ctx, target.Name, leaf.Root)
	if err != nil {
		return nil, err
	}
	err = f.Read(ctx, target, func(conn device.Conn) error {
		held, err := conn.Read(ctx)
		if err != nil {
			return failure.Unavailable.Errorf("cannot read %s: %w", target.Name, err)
		}
		drift = device.Drift(target.Model, applied, held.Leaves)
		return nil
	})
	return drift, err
}

// Drift is how one device differs from what was applied to it.
type Drift struct {
	Target change.Target
	// Diff has what was applied as Old, and what the device holds as New.
	Diff leaf.Diff
	// Err is set when the device could not be checked.
	Err error
}

// parallelChecks bounds the devices that are read at once.
const parallelChecks = 16

// Drifts checks several targets.
func (f *Fleet) Drifts(ctx context.Context, targets []change.Target) []Drift {
	drifts, inv := make([]Drift, len(targets)), f.inventory.Current()
	var checks errgroup.Group
	checks.SetLimit(parallelChecks)
	for n, name := range targets {
		checks.Go(func() error {
			d := &drifts[n]
			target, err := inv.Target(name)
			if d.Target, d.Err = name, err; err == nil {
				d.Diff, d.Err = f.Drift(ctx, target)
			}
			return nil
		})
	}
	_ = checks.Wait() // Each error is its target's own.
	return drifts
}

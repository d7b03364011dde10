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

// Drift is how one device differs from what was applied to it.
type Drift struct {
	Target change.Target
	// Diff has what was applied as Old, and what the device holds as New.
	Diff leaf.Diff
	// Unread holds the subtrees that could not be compared, and Skipped the nodes of the device that its model lacks.
	Unread  []rules.Gap
	Skipped []string
	// Err is set when the device could not be checked.
	Err error
}

// Drift compares a device with what was applied to it.
// Leaves that transactions were changing during the check are left out.
func (f *Fleet) Drift(ctx context.Context, target *inventory.Target) (drift Drift) {
	drift.Target = target.Name
	drift.Diff, drift.Err = f.drift(ctx, target, &drift)
	return drift
}

func (f *Fleet) drift(ctx context.Context, target *inventory.Target, found *Drift) (leaf.Diff, error) {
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
	var drift leaf.Diff
	if err := f.Read(ctx, target, func(conn device.Conn) error {
		seen, err := look(ctx, f.store, conn, target, nil)
		if err != nil {
			return failure.Unavailable.Errorf("cannot read %s: %w", target.Name, err)
		}
		drift, found.Unread, found.Skipped = seen.drift(), seen.gaps(), seen.reading.Skipped
		if s := f.session(target.Name); s != nil && len(seen.record.Gaps) > 0 {
			s.askToMend()
		}
		return nil
	}); err != nil {
		return nil, err
	}
	now, _, err := observe()
	if err != nil {
		return nil, err
	}
	if now == before && !before.head.State.InFlight() {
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

// parallelChecks bounds the devices that are read at once.
const parallelChecks = 16

// Drifts checks several targets.
func (f *Fleet) Drifts(ctx context.Context, targets []change.Target) []Drift {
	drifts, inv := make([]Drift, len(targets)), f.inventory.Current()
	var checks errgroup.Group
	checks.SetLimit(parallelChecks)
	for n, name := range targets {
		checks.Go(func() error {
			target, err := inv.Target(name)
			if drifts[n] = (Drift{Target: name, Err: err}); err == nil {
				drifts[n] = f.Drift(ctx, target)
			}
			return nil
		})
	}
	_ = checks.Wait() // Each error is its target's own.
	return drifts
}

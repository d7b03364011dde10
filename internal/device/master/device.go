package master

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device/gnmi"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Unreachable returns the error for a target whose link is not ready.
func Unreachable(t *rules.Target) error {
	why := t.Reason
	if why == "" {
		why = "it is still being connected"
	}
	return failure.Unavailable.Errorf("%s is unreachable: %s", t.Name, why)
}

// Read lends a connection to a device, for reading only: the master's own if that is on this node, and otherwise
// one that lasts for the call. A device that cannot be reached is failure.Unavailable.
func (f *Fleet) Read(ctx context.Context, target *inventory.Target, read func(*gnmi.Conn) error) error {
	if s := f.session(target.Name); s != nil && s.target.SameDevice(target) {
		if conn := s.ready.Load(); conn != nil {
			return read(conn)
		}
	}
	if err := f.store.Step(ctx, func(st *store.State) error {
		if t := st.Target(target.Name); t.Link == rules.LinkUnreachable {
			return Unreachable(t)
		}
		return nil
	}); err != nil {
		return err
	}
	conn, err := gnmi.Dial(ctx, target.Endpoint, target.Model)
	if err != nil {
		return failure.Unavailable.Errorf("%s is unreachable: %w", target.Name, err)
	}
	defer conn.Close()
	return read(conn)
}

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
	err = f.Read(ctx, target, func(conn *gnmi.Conn) error {
		held, _, err := conn.Read(ctx)
		if err != nil {
			return failure.Unavailable.Errorf("cannot read %s: %w", target.Name, err)
		}
		drift = gnmi.Drift(target.Model, applied, held)
		return nil
	})
	return drift, err
}

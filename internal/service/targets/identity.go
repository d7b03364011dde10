package targets

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Rename is a target's change of name.
type Rename struct{ From, To change.Target }

// renames returns those that the inventory asks for and the store has not made yet, or why one cannot be made.
func (s *Service) renames(ctx context.Context, inv *inventory.Inventory, stored []*rules.Target) (renames []Rename, err error) {
	for _, t := range inv.Targets() {
		at, found := slices.BinarySearchFunc(stored, t.RenamedFrom, func(t *rules.Target, name change.Target) int { return cmp.Compare(t.Name, name) })
		if found && stored[at].Known() {
			renames = append(renames, Rename{From: t.RenamedFrom, To: t.Name})
		}
	}
	return renames, s.core.Store.Step(ctx, func(st *store.State) error { return canRename(st, renames) })
}

func canRename(st *store.State, renames []Rename) error {
	for _, r := range renames {
		if err := st.CanRename(r.From, r.To); err != nil && st.Target(r.From).Known() {
			return err
		}
	}
	return nil
}

// record tells the store which targets there are, and under which names.
func (s *Service) record(ctx context.Context, inv *inventory.Inventory, stored []*rules.Target, renames []Rename) error {
	return s.core.Store.Step(ctx, func(st *store.State) error {
		if err := canRename(st, renames); err != nil {
			return err
		}
		for _, r := range renames {
			if st.Target(r.From).Known() { // Another node may have been quicker.
				st.Rename(r.From, r.To)
			}
		}
		for _, t := range stored {
			if _, err := inv.Target(t.Name); err == nil && (t.Removed || t.RenamedTo != "") {
				st.Target(t.Name).Removed, st.Target(t.Name).RenamedTo = false, ""
			} else if err != nil && !t.Removed {
				st.Target(t.Name).Removed = true
			}
		}
		return nil
	})
}

// depart sees to it that what follows a reload does not take a target at a new address for ready.
func (s *Service) depart(ctx context.Context, current, next *inventory.Inventory) error {
	return s.core.Store.Step(ctx, func(st *store.State) error {
		for _, t := range next.Targets() {
			if was, err := current.Target(t.Name); err == nil && was.Endpoint.Address != t.Endpoint.Address {
				rules.Depart(st, t.Name, t.Endpoint.Address)
			}
		}
		return nil
	})
}

// Begin tells the store of the inventory that a node starts with. It comes before the node masters any target.
func (s *Service) Begin(ctx context.Context) error {
	restored, err := s.core.Store.NoticeRestore(ctx)
	if err != nil {
		return err
	}
	if restored {
		s.core.Log.Warn("the store has been restored from a backup; each device is compared before anything is written to it")
	}
	inv := s.core.Inventory.Current()
	stored, err := s.core.Store.Targets(ctx)
	if err != nil {
		return err
	}
	renames, err := s.renames(ctx, inv, stored)
	if err != nil {
		return err
	}
	return s.record(ctx, inv, stored, renames)
}

// takeoverPatience is how long Takeover waits for its devices.
const takeoverPatience = 15 * time.Second

// Takeover has the masters of the named or selected targets win their devices' arbitration, and returns how the targets
// fare then. One whose device is away is taken over when it returns.
func (s *Service) Takeover(ctx context.Context, names ...change.Target) ([]Report, error) {
	if len(names) == 0 {
		return nil, failure.Invalid.Errorf("name the targets to take over")
	}
	if err := s.core.Screen(ctx, auth.Write, names...); err != nil {
		return nil, err
	}
	targets, err := s.core.Readable(ctx, names...)
	if err == nil {
		err = auth.From(ctx).Require(auth.Write, targets...)
	}
	if err != nil {
		return nil, err
	}
	var topics []store.Topic
	if err := s.core.Store.Step(ctx, func(st *store.State) error {
		for _, name := range targets {
			rules.Takeover(st, name)
			topics = append(topics, store.OnTarget(name))
		}
		return nil
	}); err != nil {
		return nil, err
	}
	s.core.Log.Warn("taking over", "caller", auth.From(ctx).Name, "targets", failure.Few(targets))
	waiting, cancel := context.WithTimeout(ctx, takeoverPatience)
	defer cancel()
	if err := s.core.Store.Await(waiting, topics, func(st *store.State) (bool, error) {
		return !slices.ContainsFunc(targets, func(name change.Target) bool { return st.Target(name).Takeover && !st.Target(name).Differs }), nil
	}); err != nil && (ctx.Err() != nil || waiting.Err() == nil) {
		return nil, err
	}
	return s.List(ctx, targets...)
}

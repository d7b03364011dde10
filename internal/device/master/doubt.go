package master

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// longestDoubt is the longest pause before a device that differs is compared again.
const longestDoubt = time.Minute

// yield keeps a target away from a device that is another target's. The device belongs to the one that has been
// at its address longest, or else comes first in the configuration file.
func (s *session) yield(ctx context.Context) error {
	if len(s.target.Rivals) == 0 {
		return nil
	}
	return s.store.Step(ctx, func(st *store.State) error {
		since := func(name change.Target, address string) rules.Revision {
			if t := st.Target(name); t.Baseline != 0 && cmp.Or(t.Address, address) == address {
				return t.Baseline
			}
			return store.Latest
		}
		own := since(s.target.Name, s.target.Endpoint.Address)
		for _, r := range s.target.Rivals {
			if theirs := since(r.Name, r.Address); theirs < own || theirs == own && r.Earlier {
				return fmt.Errorf("it is not connected, because %s has the same address and already manages %s there; correct the address, or have one of them ignore what is the other's",
					r.Name, r.Shared)
			}
		}
		return nil
	})
}

// recognize returns once a doubted device holds its applied configuration, or may be given it. Until then nothing
// is written to it. suspicion is the doubt to record, if the store has none yet.
func (s *session) recognize(ctx context.Context, conn device.Conn, suspicion rules.Doubt) (overwrite bool, err error) {
	for pause := longestPause / 2; ; pause = min(2*pause, longestDoubt) {
		seen, err := look(ctx, s.store, conn, s.target, nil)
		if err != nil {
			return false, fmt.Errorf("cannot compare it with its configuration: %w", err)
		}
		var settled bool
		if err := s.store.Step(ctx, func(st *store.State) error {
			t, unsure := st.Target(s.target.Name), leaf.NewPathSet(rules.Unsure(st, s.target.Name))
			drift := seen.drift().Where(func(e leaf.Edit) bool { return !unsure.Contains(e.Path) })
			overwrite = t.Doubt == rules.DoubtOverruled
			if settled = overwrite || s.acceptable(seen, drift, t.Doubt != ""); settled || t.Revision != seen.record.Revision {
				return nil
			}
			t.Drifted = len(drift)
			return rules.Differ(st, s.master, suspicion)
		}); err != nil || settled {
			return overwrite, err
		}
		if err := s.await(ctx, conn, time.After(pause)); err != nil {
			return false, err
		}
	}
}

// acceptable reports whether a device may be used as it is. One that is not doubted only must not be empty.
func (s *session) acceptable(seen *sight, drift leaf.Diff, doubted bool) bool {
	if len(drift) == 0 {
		return true
	}
	if !s.target.Persistent {
		_, held := seen.sides(seen.known)
		return device.Blank(s.target.Model, held)
	}
	return !doubted && !seen.emptied()
}

// emptied reports whether a device holds nothing of what it should.
func (s *sight) emptied() bool {
	stored, held := s.sides(s.known)
	ours := slices.DeleteFunc(held, func(l leaf.Leaf) bool { return leaf.ValueAt(stored, l.Path) == leaf.Absent })
	return device.Blank(s.target.Model, ours) && !device.Blank(s.target.Model, stored)
}

// mayBeEmpty asks a device for one leaf that it should have, which spares most connections a reading of all of it.
func (s *session) mayBeEmpty(ctx context.Context, conn device.Conn) (bool, error) {
	if locker, ok := conn.(device.Locker); ok && locker.Timed() {
		var fired bool
		if err := s.step(ctx, func(st *store.State) error { fired = rules.MayHaveFired(st, s.target.Name); return nil }); err != nil || fired {
			return false, err // The job that follows the timer reads all of it.
		}
	}
	sample, err := s.store.Sample(ctx, s.target.Name)
	if err != nil || len(sample) == 0 {
		return false, err
	}
	for _, l := range s.target.Scope.Leaves(sample) {
		at, err := device.Locate(s.target.Model, l.Path)
		if err != nil || !at.IsLeaf() || device.Blank(s.target.Model, []leaf.Leaf{l}) {
			continue
		}
		r, err := device.ReadAround(ctx, conn, []device.Place{at})
		if device.IsRefusal(err) {
			return false, nil // Nothing shows that it is.
		}
		return leaf.ValueAt(r.Leaves, l.Path) == leaf.Absent, err
	}
	return true, nil
}

// claim fences older masters. During a takeover it raises the election ID until the device takes it.
func (s *session) claim(ctx context.Context, conn device.Conn) error {
	if locker, ok := conn.(device.Locker); ok {
		return s.succeed(ctx, locker)
	}
	for {
		err := conn.Claim(ctx, device.Election{High: s.record.Epoch, Low: uint64(s.master.Term)})
		if !errors.Is(err, device.ErrSuperseded) {
			return err
		}
		var possible bool
		if err := s.step(ctx, func(st *store.State) (err error) {
			s.master, possible, err = rules.Outbid(st, s.master)
			return err
		}); err != nil {
			return err
		}
		if !possible {
			return err
		}
	}
}

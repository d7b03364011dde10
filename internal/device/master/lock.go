package master

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// longestBusy is the longest pause before a lock that somebody else has is asked for again.
const longestBusy = time.Second

// hold is a session's part in the locking of its device. It lasts for one connection.
type hold struct {
	// prepared is the transaction for which the device is kept locked, until lapse.
	prepared rules.Index
	lapse    <-chan time.Time
	// turns says that the target's preparation may have moved. It is nil for a device without locks.
	turns <-chan struct{}
	pause time.Duration
}

// lock takes a device's lock, and only then makes sure that the term still lasts.
func (s *session) lock(ctx context.Context, locker device.Locker) error {
	if err := locker.Lock(ctx); err != nil {
		return err
	}
	return s.store.Step(ctx, func(st *store.State) error { return rules.Current(st, s.master) })
}

// apply is the only way in which a session writes to its device.
func (s *session) apply(ctx context.Context, conn device.Conn, diff leaf.Diff, config device.Config, timer device.Timer) error {
	if locker, ok := conn.(device.Locker); ok && len(diff) > 0 {
		if err := s.lock(ctx, locker); err != nil {
			return err
		}
	}
	return conn.Apply(ctx, diff, config, timer)
}

// validate has a device judge what a job would send, and keeps it locked.
func (s *session) validate(ctx context.Context, locker device.Locker, job *rules.Job) error {
	diff, err := s.admit(job)
	if err != nil {
		return err
	}
	w, _, err := s.compose(ctx, locker, job, diff)
	if err != nil || len(w.diff) == 0 {
		return err
	}
	if err = s.lock(ctx, locker); err == nil {
		err = locker.Validate(ctx, w.diff, w.config)
	}
	if err == nil {
		s.prepared, s.lapse = job.Index, time.After(cmp.Or(s.target.Endpoint.Timeout, profile.DefaultTimeout))
	}
	return err
}

// letGo unlocks a device, unless it is prepared for the job that comes next, or still waits for that job.
func (s *session) letGo(ctx context.Context, conn device.Conn, next *rules.Job) error {
	locker, ok := conn.(device.Locker)
	if !ok || next == nil && s.prepared != 0 && s.record.Holds(s.prepared) {
		return nil
	}
	sending := next != nil && next.Index == s.prepared && next.Action == rules.ActionSend
	if s.prepared, s.lapse = 0, nil; sending {
		return nil
	}
	return locker.Unlock(ctx)
}

// awaitLock shows who is in a job's way, and returns when it is time to ask again.
func (s *session) awaitLock(ctx context.Context, conn device.Conn, job *rules.Job, busy *device.Busy) error {
	if err := s.step(ctx, func(st *store.State) error { return rules.Occupied(st, s.master, job, busy.Why) }); err != nil {
		return err
	}
	s.pause = min(max(2*s.pause, shortestPause), longestBusy)
	return s.await(ctx, conn, time.After(s.pause))
}

// succeed clears away what an earlier master has left on a device: its lock, and its edits in the candidate.
func (s *session) succeed(ctx context.Context, locker device.Locker) error {
	var leftovers []leaf.Diff
	if err := s.step(ctx, func(st *store.State) error { leftovers = rules.Leftovers(st, s.target.Name); return nil }); err != nil {
		return err
	}
	if s.record.Session != "" {
		var ours func(leaf.Diff) (bool, error)
		if len(leftovers) > 0 || !s.target.Persistent || s.record.Doubt == rules.DoubtOverruled {
			ours = func(edits leaf.Diff) (bool, error) { return s.explains(ctx, leftovers, edits) }
		}
		discarded, err := locker.Succeed(ctx, s.record.Session, ours)
		if err != nil {
			return err
		} else if discarded {
			s.log.Info("discarded the edits that an earlier term left in the device's candidate", "term", s.master.Term)
		}
	}
	own, err := locker.Session(ctx)
	if err != nil {
		return err
	}
	return s.step(ctx, func(st *store.State) error { return rules.Succeed(st, s.master, own, locker.Validates()) })
}

// explains reports whether every edit in a candidate is one that Lockstep may have made: it belongs to a diff that was
// under way, or to its undo, or it leads to the applied configuration.
func (s *session) explains(ctx context.Context, underWay []leaf.Diff, edits leaf.Diff) (bool, error) {
	applied, err := s.store.Applied(ctx, s.target.Name, leaf.Root)
	if err != nil {
		return false, err
	}
	located, err := device.LocateAll(s.target.Model, edits)
	if err != nil {
		return false, nil
	}
	// What is in an entry or an ordered list that was being removed or rewritten may have gone.
	var gone []leaf.Path
	for _, diff := range underWay {
		orders := diff.Where(func(e leaf.Edit) bool {
			return s.target.Scope.IsOrder(leaf.Leaf{Path: e.Path, Value: cmp.Or(e.New, e.Old)})
		})
		gone = slices.Concat(gone, diff.Removed().Paths(), diff.Invert().Removed().Paths(), orders.Paths())
	}
	mayGo := leaf.NewPathSet(gone)
	return !slices.ContainsFunc(located, func(e device.Edit) bool {
		known := []leaf.Value{leaf.ValueAt(applied, e.Path)}
		if !s.target.Scope.Has(e.Path) {
			known = nil
		}
		for _, diff := range underWay {
			if own, edited := diff.At(e.Path); edited && (e.Node.Secret() || e.IsList() || e.Node.Kind == schema.LeafList) {
				return false // It reads back changed, or is written in two steps.
			} else if edited {
				known = append(known, own.Old, own.New)
			}
		}
		return (e.New != leaf.Absent || !mayGo.Contains(e.Path)) && !slices.ContainsFunc(known, func(v leaf.Value) bool { return e.Same(v, e.New) })
	}), nil
}

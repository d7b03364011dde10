package candidate

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/store"
)

// errOvertaken says that another call has written to the candidate meanwhile, so this one starts again.
var errOvertaken = errors.New("the candidate has changed")

// tidyPatience bounds a step that a call owes the store after its caller has left.
const tidyPatience = 10 * time.Second

// Write adds changes to a candidate, all or none. Their keys may be selectors. Types are checked now, constraints at commit.
//
// It waits while another candidate has written an overlapping path, and tells waiting, which may be nil, of each such candidate.
// It fails with failure.Aborted, and the candidate with it, if a commit after the snapshot wrote such a path
// or if the candidate is the youngest in a cycle of waits. Any other failure leaves the candidate open.
func (s *Service) Write(ctx context.Context, id string, changes map[change.Target]change.Change, waiting func(Blocker)) error {
	for {
		var d *draft
		w := writer{Service: s, id: id, waiting: waiting}
		err := s.reading(ctx, id, func(c *mvcc.Candidate) (err error) {
			w.checked = c.Snapshot
			d, err = s.draft(ctx, c, changes)
			return err
		})
		if err == nil {
			err = w.write(ctx, d)
		}
		if !errors.Is(err, errOvertaken) {
			return err
		}
	}
}

// Preview returns what Write would change in the candidate, or its write conflict. It takes no lock and aborts nothing.
func (s *Service) Preview(ctx context.Context, id string, changes map[change.Target]change.Change) ([]history.TargetDiff, error) {
	var d *draft
	if err := s.reading(ctx, id, func(c *mvcc.Candidate) (err error) {
		if d, err = s.draft(ctx, c, changes); err != nil {
			return err
		}
		return s.conflict(ctx, d, c.Snapshot)
	}); err != nil {
		return nil, err
	}
	diffs := make([]history.TargetDiff, len(d.parts))
	for n, p := range d.parts {
		diffs[n] = history.TargetDiff{Target: p.target.Name, Diff: p.diff}
	}
	return diffs, nil
}

// writer is one attempt to add a draft to its candidate.
type writer struct {
	*Service
	id      string
	waiting func(Blocker)
	// checked is the revision up to which no commit conflicts.
	checked rules.Revision
	// blockers is what it last waited for.
	blockers []Blocker
}

func (w *writer) write(ctx context.Context, d *draft) error {
	d.claim.Call = rand.Text()
	// The log tells of a blocker's commit, and of a plain change that overlaps.
	changes := w.core.Store.Watch(store.OnCandidates, store.OnLog)
	defer changes.Close()
	renewal := time.NewTicker(mvcc.WaitRenewal)
	defer renewal.Stop()
	defer w.leave(ctx, d)
	for {
		if err := w.try(ctx, d); err != nil {
			return err
		}
		// Checking after the locks are taken leaves no gap for their last holder to commit in.
		if err := w.loseConflict(ctx, d); err != nil || len(w.blockers) == 0 {
			return err
		}
		select {
		case <-changes.C:
		case <-renewal.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// try adds the draft, or else leaves it waiting for w.blockers.
func (w *writer) try(ctx context.Context, d *draft) error {
	// A write that has lost already must not join a cycle, whose victim might be another.
	if err := w.loseConflict(ctx, d); err != nil {
		return err
	}
	var blockers []Blocker
	if err := w.step(ctx, w.id, func(st store.Candidates, c *mvcc.Candidate) (err error) {
		if c.Written.Count != d.after {
			return errOvertaken
		}
		if blockers, err = mvcc.Acquire(st, c, d.claim); err != nil || len(blockers) > 0 {
			return err
		}
		c.Written = d.written
		st.Save(c)
		for _, p := range d.parts {
			st.AddWrite(c, p.target.Name, p.body, p.diff)
		}
		return nil
	}); err != nil {
		return err
	}
	for _, b := range blockers {
		if w.waiting != nil && !slices.Contains(w.blockers, b) {
			w.waiting(b)
		}
	}
	w.blockers = blockers
	return nil
}

// loseConflict aborts the candidate if the draft conflicts.
func (w *writer) loseConflict(ctx context.Context, d *draft) error {
	_, latest, err := w.core.Store.Revisions(ctx)
	if err != nil || latest == w.checked {
		return err
	}
	conflict := w.conflict(ctx, d, w.checked)
	if !failure.Aborted.Is(conflict) {
		w.checked = latest
		return conflict
	}
	return w.step(ctx, w.id, func(st store.Candidates, c *mvcc.Candidate) error {
		if err := mvcc.Abort(st, c, &rules.Failure{Kind: failure.Aborted, Summary: "write conflict", Detail: conflict.Error()}); err != nil {
			return err
		}
		return c.Readable()
	})
}

// leave takes a write that gives up out of the wait graph.
func (w *writer) leave(ctx context.Context, d *draft) {
	if len(w.blockers) > 0 {
		w.tidy(ctx, w.id, func(st store.Candidates, c *mvcc.Candidate) { mvcc.StopWaiting(st, c, d.claim.Call) })
	}
}

// tidy runs a step even if the caller has left. Should it fail, what it was to clear lapses by itself.
func (s *Service) tidy(ctx context.Context, id string, action func(store.Candidates, *mvcc.Candidate)) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyPatience)
	defer cancel()
	if err := s.step(ctx, id, func(st store.Candidates, c *mvcc.Candidate) error {
		action(st, c)
		return nil
	}); err != nil {
		s.core.Log.Warn("cannot tidy a candidate after a call", "candidate", id, "cause", err)
	}
}

package history

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/store"
)

// The sizes of a page of the log.
const (
	DefaultPage = 50
	MaxPage     = 1000
)

// entryRows is the effort of reading one entry.
const entryRows = 5

// Log returns a page of the transactions that match, newest first, as the caller may see them.
// next is the Before of the following page, or zero if this is the last.
func (s *Service) Log(ctx context.Context, q Query) (entries []store.Entry, next change.Index, err error) {
	r, err := s.search(ctx, q)
	if err != nil {
		return nil, 0, err
	}
	limit := min(cmp.Or(q.Limit, DefaultPage), MaxPage)
	for e, err := range r.candidates(ctx, min(q.Before, maxIndex), limit+1) {
		ok := false
		if err == nil {
			e, ok, err = r.admit(ctx, e)
		}
		switch {
		case err != nil:
			return nil, 0, err
		case ok && len(entries) == limit:
			return entries, entries[limit-1].Index, nil
		case ok:
			entries = append(entries, e)
		}
	}
	return entries, 0, nil
}

// candidates yields entries that pass the filter, newest first, and among them all that match. The first come straight from the log,
// which is enough for what is common, and the others through the catalog. An error is the last thing it yields.
func (r *search) candidates(ctx context.Context, before change.Index, first int) iter.Seq2[store.Entry, error] {
	return func(yield func(store.Entry, error) bool) {
		give := func(page []store.Entry, err error) bool {
			if err != nil {
				yield(store.Entry{}, err)
				return false
			}
			return !slices.ContainsFunc(page, func(e store.Entry) bool { return !yield(e, nil) })
		}
		f := r.filter
		f.Before, f.Limit = before, first
		page, rest, err := r.store.LogHead(ctx, f)
		if !give(page, err) {
			return
		}
		for i, err := range r.wanted.Find(ctx, rest.After, rest.Before) {
			if err = cmp.Or(err, effort.Spend(ctx, entryRows)); err == nil {
				rest.After, rest.Before = i-1, i+1
				page, err = r.store.Log(ctx, rest)
			}
			if !give(page, err) {
				return
			}
		}
	}
}

// Progress is one message of Follow.
type Progress struct {
	// Entry is nil in the first, which says that the query is accepted.
	Entry *store.Entry
	// Settled is an index up to which nothing is still to come.
	Settled change.Index
}

// Follow sends each matching transaction with an index above after, once: at once if it has ended, or else when it does.
// It returns when ctx ends or send fails. A slow send delays nobody else.
func (s *Service) Follow(ctx context.Context, q Query, after change.Index, send func(Progress) error) error {
	r, err := s.search(ctx, q)
	if err != nil {
		return err
	}
	changes := r.store.Watch(store.OnLog)
	defer changes.Close()
	f := &follower{search: r, send: send, seen: min(after, maxIndex)}
	if err := send(Progress{Settled: f.seen}); err != nil {
		return err
	}
	for {
		if err := f.sendEnded(ctx); err != nil {
			return err
		}
		if err := f.sendNew(ctx); err != nil {
			return err
		}
		select {
		case <-changes.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

type follower struct {
	*search
	send func(Progress) error
	seen change.Index
	// running holds the transactions up to seen that had not ended, ascending.
	running []change.Index
}

func (f *follower) sendEnded(ctx context.Context) error {
	if len(f.running) == 0 {
		return nil
	}
	unfinished, err := f.store.Unfinished(ctx, 0)
	if err != nil {
		return err
	}
	running := f.running
	f.running = nil
	for _, i := range running {
		if _, still := slices.BinarySearch(unfinished, i); still {
			f.running = append(f.running, i)
			continue
		}
		e, err := f.store.Entry(ctx, i)
		if err == nil {
			err = f.offer(ctx, e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (f *follower) sendNew(ctx context.Context) error {
	newest, err := f.store.Log(ctx, store.Filter{After: f.seen, Limit: 1})
	if err != nil || len(newest) == 0 {
		return err
	}
	filter := f.filter
	// The status counts once a transaction has ended.
	filter.Status, filter.Before, filter.OldestFirst, filter.Limit = "", newest[0].Index+1, true, MaxPage
	for {
		filter.After = f.seen
		page, err := f.store.Log(ctx, filter)
		if err != nil {
			return err
		}
		for _, e := range page {
			if f.seen = e.Index; !e.Status.Ended() {
				f.running = append(f.running, e.Index)
			} else if err := f.offer(ctx, e); err != nil {
				return err
			}
		}
		if len(page) < filter.Limit {
			f.seen = newest[0].Index // What the filter passed over is not searched again.
			return nil
		}
	}
}

func (f *follower) offer(ctx context.Context, e store.Entry) error {
	if f.filter.Status != "" && e.Status != f.filter.Status {
		return nil
	}
	e, ok, err := f.admit(ctx, e)
	if !ok || err != nil {
		return err
	}
	// Both callers go through the indexes in order, and add what they pass over to running.
	settled := e.Index
	if len(f.running) > 0 {
		settled = f.running[0] - 1
	}
	return f.send(Progress{Entry: &e, Settled: settled})
}

package catalog

import (
	"context"
	"iter"
	"unique"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/store"
)

// heading is a store.Heading, made small.
type heading struct {
	targets Group
	caller  unique.Handle[string]
	// status is empty unless it has ended.
	status unique.Handle[change.Status]
}

func (h heading) bytes() int { return 48 + h.targets.bytes() }

func (c *Catalog) readHeadings(ctx context.Context, of store.Stretch) ([]heading, error) {
	headings, err := c.store.Headings(ctx, of)
	return convert.Each(headings, func(h store.Heading) heading {
		if !h.Status.Ended() {
			h.Status = ""
		}
		return heading{c.Group(h.Targets), unique.Make(h.Caller), unique.Make(h.Status)}
	}), err
}

// Search narrows the log down. It may find what does not match, but misses nothing that does. A zero field does not filter.
type Search struct {
	*Catalog
	Caller string
	Status change.Status
	// Among wants one of its targets, or none at all.
	Among *Choice
	// Needs wants the words of one of these.
	Needs []Words
}

// Find yields the indexes between two others that may match, newest first. An error is the last thing it yields.
func (s Search) Find(ctx context.Context, after, before change.Index) iter.Seq2[change.Index, error] {
	return func(yield func(change.Index, error) bool) {
		if before <= after+1 {
			return
		}
		now, err := s.store.Extent(ctx)
		for last := min(now.Last, before-1); err == nil && last > after; last = shelfStart(last) - 1 {
			var found []change.Index
			found, err = s.onShelf(ctx, now, store.Stretch{First: max(after+1, shelfStart(last)), Last: last})
			for _, i := range found {
				if !yield(i, nil) {
					return
				}
			}
		}
		if err != nil {
			yield(0, err)
		}
	}
}

// MayTouch reports whether a transaction has the words that the search needs.
func (s Search) MayTouch(ctx context.Context, i change.Index) (bool, error) {
	now, err := s.store.Extent(ctx)
	if err != nil || i > now.Last {
		return true, err
	}
	words, err := cardsFrom(ctx, s.Catalog, now, shelfStart(i), s.readWords)
	return err == nil && words[i-shelfStart(i)].coverOne(s.Needs), err
}

// onShelf searches a stretch that lies on one shelf.
func (s Search) onShelf(ctx context.Context, now store.Extent, in store.Stretch) (found []change.Index, err error) {
	first := shelfStart(in.First)
	var words []Words
	if s.Needs != nil {
		if words, err = cardsFrom(ctx, s.Catalog, now, first, s.readWords); err != nil {
			return nil, err
		}
	}
	var fits func(change.Index) bool
	for i := in.Last; i >= in.First; i-- {
		if words != nil && !words[i-first].coverOne(s.Needs) {
			continue
		}
		if fits == nil {
			if fits, err = s.byHeading(ctx, now, first); err != nil {
				return nil, err
			}
		}
		if fits(i) {
			found = append(found, i)
		}
	}
	return found, nil
}

// byHeading returns the test of everything but the paths, for the shelf that starts at an index.
func (s Search) byHeading(ctx context.Context, now store.Extent, first change.Index) (func(change.Index) bool, error) {
	headings, err := cardsFrom(ctx, s.Catalog, now, first, s.readHeadings)
	caller, status, unfinished := unique.Make(s.Caller), unique.Make(s.Status), unique.Make(change.Status(""))
	var verdicts []bool
	if s.Among != nil {
		_, verdicts = s.Among.judged()
	}
	return func(i change.Index) bool {
		h := &headings[i-first]
		return (s.Caller == "" || h.caller == caller) && (s.Status == "" || h.status == status || h.status == unfinished) &&
			(s.Among == nil || len(h.targets) == 0 || h.targets.meets(verdicts))
	}, err
}

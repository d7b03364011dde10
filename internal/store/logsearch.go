package store

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Filter chooses a page of the log. A zero field does not filter.
type Filter struct {
	// Before and After bound the indexes, and are not included themselves.
	Before, After rules.Index
	// OldestFirst reverses the usual order.
	OldestFirst bool
	Limit       int
	// Brief lets an entry name only so many of its targets.
	Brief int

	Target       change.Target
	Caller       string
	Status       change.Status
	Since, Until time.Time

	// lead is the term whose index is read. Without one, it is the first.
	lead term
}

// Log returns a page of the log.
func (s *Store) Log(ctx context.Context, f Filter) ([]Entry, error) {
	f, _, err := s.plan(ctx, f)
	if err != nil {
		return nil, err
	}
	return s.logIn(ctx, f)
}

// LogHead is Log for the newest entries, except that it stops early where it would have to pass over many.
// It also returns the filter for all that it has not looked at, which may be a stretch without any index.
func (s *Store) LogHead(ctx context.Context, f Filter) (page []Entry, rest Filter, err error) {
	rest, reach, err := s.plan(ctx, f)
	if err != nil {
		return nil, rest, err
	}
	head := rest
	head.After = reach
	if page, err = s.logIn(ctx, head); len(page) == f.Limit {
		reach = page[len(page)-1].Index - 1
	}
	rest.Before = reach + 1
	return page, rest, err
}

// term is a condition on the log that an index serves.
type term struct{ table, column, value string }

func (f Filter) terms() []term {
	all := []term{{"proposals", "target", string(f.Target)}, {"transactions", "caller", f.Caller}, {"transactions", "status", string(f.Status)}}
	return slices.DeleteFunc(all, func(t term) bool { return t.value == "" })
}

// passedOver is how many rows of an index LogHead goes through.
const passedOver = 1000

// plan narrows a filter, and has it lead with the term that has held least often of late, since the others pass over what that yields.
// Above reach, they pass over few.
func (s *Store) plan(ctx context.Context, f Filter) (_ Filter, reach rules.Index, err error) {
	if f, err = s.narrow(ctx, f); err != nil || len(f.terms()) < 2 || f.Before != 0 && f.Before <= f.After+passedOver {
		return f, f.After, err
	}
	reach = math.MaxInt64
	for _, t := range f.terms() {
		last := f.After
		if err := s.read(ctx, "SELECT idx FROM "+t.table+" WHERE "+t.column+" = ? AND idx > ? AND idx < ? ORDER BY idx DESC LIMIT 1 OFFSET ?",
			row{t.value, int64(f.After), int64(cmp.Or(f.Before, math.MaxInt64)), passedOver}, into(&last)); err != nil {
			return f, 0, err
		}
		if last < reach {
			reach, f.lead = last, t
		}
	}
	return f, reach, nil
}

func (s *Store) logIn(ctx context.Context, f Filter) ([]Entry, error) {
	clauses, args := f.clauses()
	return s.entries(ctx, selectEntries+clauses, args, f.Brief)
}

// clauses follow the table transactions, as t.
func (f Filter) clauses() (query string, args row) {
	order, terms := "t.idx", f.terms()
	where := func(wanted bool, condition string, arg any) {
		if wanted {
			query, args = query+" AND "+condition, append(args, arg)
		}
	}
	lead := cmp.Or(append([]term{f.lead}, terms...)...)
	if lead.table == "proposals" {
		query, order = " JOIN proposals p ON p.idx = t.idx", "p.idx"
	}
	query, args = query+" WHERE "+order+" > ?", row{int64(f.After)}
	where(f.Before != 0, order+" < ?", int64(f.Before))
	for _, t := range terms {
		switch {
		case t == lead && t.table == "proposals":
			where(true, "p.target = ?", t.value)
		case t.table == "proposals":
			where(true, "(SELECT count(*) FROM proposals p WHERE p.idx = t.idx AND p.target = ?) > 0", t.value)
		case t == lead:
			where(true, "t."+t.column+" = ?", t.value)
		default:
			where(true, "t."+t.column+" || '' = ?", t.value) // That keeps the database from this index.
		}
	}
	where(!f.Since.IsZero(), "t.created + 0 >= ?", f.Since.UnixNano())
	where(!f.Until.IsZero(), "t.created + 0 < ?", f.Until.UnixNano())
	if !f.OldestFirst {
		order += " DESC"
	}
	return query + " ORDER BY " + order + " LIMIT ?", append(args, f.Limit)
}

// narrow bounds a filter's indexes by its times, so that the log is read only where it can match.
func (s *Store) narrow(ctx context.Context, f Filter) (Filter, error) {
	if !f.Since.IsZero() {
		// Before any backdated transaction that matches there is one that is not backdated, and matches.
		first := rules.Index(math.MaxInt64)
		if err := s.read(ctx, "SELECT idx FROM transactions WHERE backdated = 0 AND created >= ? ORDER BY created, idx LIMIT 1",
			row{f.Since.UnixNano()}, into(&first)); err != nil {
			return f, err
		}
		f.After = max(f.After, first-1)
	}
	if !f.Until.IsZero() {
		var last, backdated rules.Index
		if err := s.read(ctx, `SELECT COALESCE((SELECT idx FROM transactions WHERE backdated = 0 AND created < ? ORDER BY created DESC, idx DESC LIMIT 1), 0),
			COALESCE((SELECT max(idx + 0) FROM transactions WHERE backdated = 1 AND created < ?), 0)`,
			row{f.Until.UnixNano(), f.Until.UnixNano()}, into(&last, &backdated)); err != nil {
			return f, err
		}
		f.Before = min(cmp.Or(f.Before, math.MaxInt64), max(last, backdated)+1)
	}
	return f, nil
}

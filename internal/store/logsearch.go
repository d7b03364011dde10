package store

import (
	"cmp"
	"context"
	"database/sql"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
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

	Target change.Target
	// Paths keeps the transactions that changed a leaf at or beneath the given path of one of these targets.
	Paths map[change.Target]leaf.Path
	// Among keeps those that are on one of these targets, or are by OrBy. It takes a query for each target.
	Among        []change.Target
	OrBy         string
	Caller       string
	Status       change.Status
	Since, Until time.Time

	// lead is the term whose index is read. Without one, it is the first.
	lead term
}

// Log returns a page of the log.
func (s *Store) Log(ctx context.Context, f Filter) ([]Entry, error) {
	if f.Paths != nil {
		return s.logByPath(ctx, f)
	}
	f, err := s.narrow(ctx, f)
	if err != nil {
		return nil, err
	}
	if f.Among != nil {
		return s.logAmong(ctx, f)
	}
	if len(f.terms()) > 1 {
		return s.logByRarest(ctx, f)
	}
	return s.logIn(ctx, f)
}

// term is a condition on the log that an index serves.
type term struct{ table, column, value string }

func (f Filter) terms() []term {
	all := []term{{"proposals", "target", string(f.Target)}, {"transactions", "caller", f.Caller}, {"transactions", "status", string(f.Status)}}
	return slices.DeleteFunc(all, func(t term) bool { return t.value == "" })
}

// logByRarest reads the log along the index of the term that has held least often of late, since the others pass over what that yields.
func (s *Store) logByRarest(ctx context.Context, f Filter) ([]Entry, error) {
	// Above reach, the leading term holds for no more rows than a limited effort allows.
	reach := rules.Index(math.MaxInt64)
	for _, t := range f.terms() {
		last := f.After
		if err := s.read(ctx, "SELECT idx FROM "+t.table+" WHERE "+t.column+" = ? AND idx > ? AND idx < ? ORDER BY idx DESC LIMIT 1 OFFSET ?",
			row{t.value, int64(f.After), int64(cmp.Or(f.Before, math.MaxInt64)), effort.Rows}, into(&last)); err != nil {
			return nil, err
		}
		if last < reach {
			reach, f.lead = last, t
		}
	}
	if reach == f.After || !effort.Limited(ctx) {
		return s.logIn(ctx, f)
	}
	f.After = reach
	entries, err := s.logIn(ctx, f)
	if err == nil && (len(entries) < f.Limit || f.OldestFirst) {
		err = effort.Unbounded(ctx)
	}
	return entries, err
}

func (s *Store) logIn(ctx context.Context, f Filter) ([]Entry, error) {
	clauses, args := f.clauses()
	return s.entries(ctx, selectEntries+clauses, args, f.Brief)
}

// clauses follow the table transactions, as t. They apply all of a filter but Paths and Among.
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

// logByPath finds the transactions through the versions that they left.
func (s *Store) logByPath(ctx context.Context, f Filter) ([]Entry, error) {
	if err := effort.Unbounded(ctx); err != nil {
		return nil, err
	}
	found := map[rules.Index]bool{}
	for target, under := range f.Paths {
		from, below := subtree(under)
		if err := s.readLatest(ctx, target, "SELECT path, idx FROM versions WHERE target = ? AND path >= ? AND path < ? AND idx > ?",
			row{string(target), from, below, int64(f.After)}, func(rows *sql.Rows) error {
				var path leaf.Path
				var i rules.Index
				err := rows.Scan(&path, &i)
				if under.Contains(path) && (f.Before == 0 || i < f.Before) {
					found[i] = true
				}
				return err
			}); err != nil {
			return nil, err
		}
	}
	return s.logOf(ctx, f, found)
}

// logAmong joins the pages of several targets.
func (s *Store) logAmong(ctx context.Context, f Filter) ([]Entry, error) {
	if err := effort.Unbounded(ctx); err != nil {
		return nil, err
	}
	parts := slices.Repeat([]Filter{f}, len(f.Among))
	for n, target := range f.Among {
		parts[n].Target = target
	}
	if own := f; f.OrBy != "" && cmp.Or(f.Caller, f.OrBy) == f.OrBy {
		own.Caller = f.OrBy
		parts = append(parts, own)
	}
	found := map[rules.Index]bool{}
	for _, one := range parts {
		var indexes []rules.Index
		clauses, args := one.clauses()
		if err := s.read(ctx, "SELECT t.idx FROM transactions t"+clauses, args, column(&indexes)); err != nil {
			return nil, err
		}
		for _, i := range indexes {
			found[i] = true
		}
	}
	return s.logOf(ctx, f, found)
}

// logOf returns a page of those of some transactions that pass the rest of a filter.
func (s *Store) logOf(ctx context.Context, f Filter, found map[rules.Index]bool) ([]Entry, error) {
	indexes := slices.Sorted(maps.Keys(found))
	if !f.OldestFirst {
		slices.Reverse(indexes)
	}
	var page []Entry
	for n := 0; n < len(indexes) && len(page) < f.Limit; n++ {
		one := f
		one.After, one.Before = indexes[n]-1, indexes[n]+1
		entries, err := s.logIn(ctx, one)
		if err != nil {
			return nil, err
		}
		page = append(page, entries...)
	}
	return page, nil
}

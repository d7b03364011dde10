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
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Entry is a transaction as the log shows it.
type Entry struct {
	rules.Transaction
	Caller  string
	Message string
	// Targets is sorted.
	Targets []change.Target
	// Omitted counts the further targets of a brief entry.
	Omitted int
}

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
	Paths        map[change.Target]leaf.Path
	Caller       string
	Status       change.Status
	Since, Until time.Time
}

const selectEntries = "SELECT t.record, s.caller, s.message FROM transactions t JOIN submissions s ON s.id = t.id"

func (s *Store) entries(ctx context.Context, query string, args row, brief int) ([]Entry, error) {
	var entries []Entry
	err := s.read(ctx, query, args, func(rows *sql.Rows) error {
		var e Entry
		err := rows.Scan(record[rules.Transaction]{&e.Transaction}, &e.Caller, &e.Message)
		entries = append(entries, e)
		return err
	})
	for n := 0; n < len(entries) && err == nil; n++ {
		e := &entries[n]
		limit := math.MaxInt32
		if brief > 0 && e.Sketch.Width > brief {
			limit, e.Omitted = brief, e.Sketch.Width-brief
		}
		e.Targets, err = s.TargetsOf(ctx, e.Index, "", limit)
	}
	return entries, err
}

// column returns a scan function that appends a query's only column to list.
func column[T any](list *[]T) func(*sql.Rows) error {
	return func(rows *sql.Rows) error {
		var value T
		err := rows.Scan(&value)
		*list = append(*list, value)
		return err
	}
}

// Entry returns one entry of the log.
func (s *Store) Entry(ctx context.Context, i rules.Index) (Entry, error) {
	return s.BriefEntry(ctx, i, 0)
}

// BriefEntry is Entry with a Filter's Brief.
func (s *Store) BriefEntry(ctx context.Context, i rules.Index, brief int) (Entry, error) {
	entries, err := s.entries(ctx, selectEntries+" WHERE t.idx = ?", row{int64(i)}, brief)
	if err != nil {
		return Entry{}, err
	}
	if len(entries) == 0 {
		return Entry{}, failure.NotFound.Errorf("there is no transaction %d", i)
	}
	return entries[0], nil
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
	query, order, args := selectEntries, "t.idx", row{}
	if f.Target != "" {
		query, order, args = query+" JOIN proposals p ON p.idx = t.idx AND p.target = ?", "p.idx", row{string(f.Target)}
	}
	query, args = query+" WHERE "+order+" > ?", append(args, int64(f.After))
	where := func(wanted bool, condition string, arg any) {
		if wanted {
			query, args = query+" AND "+condition, append(args, arg)
		}
	}
	where(f.Before != 0, order+" < ?", int64(f.Before))
	where(f.Caller != "", "t.caller = ?", f.Caller)
	where(f.Status != "", "t.status = ?", string(f.Status))
	where(!f.Since.IsZero(), "t.created + 0 >= ?", f.Since.UnixNano())
	where(!f.Until.IsZero(), "t.created + 0 < ?", f.Until.UnixNano())
	if !f.OldestFirst {
		order += " DESC"
	}
	return s.entries(ctx, query+" ORDER BY "+order+" LIMIT ?", append(args, f.Limit), f.Brief)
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

// logByPath finds the transactions through the versions that they left, and lets Log apply the other filters.
func (s *Store) logByPath(ctx context.Context, f Filter) ([]Entry, error) {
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
	indexes := slices.Sorted(maps.Keys(found))
	if !f.OldestFirst {
		slices.Reverse(indexes)
	}
	var page []Entry
	for n := 0; n < len(indexes) && len(page) < f.Limit; n++ {
		one := f
		one.Paths, one.After, one.Before = nil, indexes[n]-1, indexes[n]+1
		entries, err := s.Log(ctx, one)
		if err != nil {
			return nil, err
		}
		page = append(page, entries...)
	}
	return page, nil
}

// Unfinished returns the transactions that have not ended, oldest first: up to limit, or all if that is zero.
func (s *Store) Unfinished(ctx context.Context, limit int) ([]rules.Index, error) {
	var unfinished []rules.Index
	err := s.read(ctx, "SELECT idx FROM transactions WHERE status IN (?, ?, ?, ?) ORDER BY idx + 0 LIMIT ?", // "+ 0" keeps to the index of statuses.
		row{string(change.Pending), string(change.Validated), string(change.Committed), string(change.Unconfirmed), cmp.Or(limit, math.MaxInt32)},
		column(&unfinished))
	return unfinished, err
}

// TargetNames returns the name of every target that the store knows.
func (s *Store) TargetNames(ctx context.Context) (names []change.Target, err error) {
	err = s.read(ctx, "SELECT name FROM targets ORDER BY name", nil, column(&names))
	return names, err
}

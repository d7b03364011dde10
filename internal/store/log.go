package store

import (
	"cmp"
	"context"
	"database/sql"
	"math"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/effort"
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
		if brief == 0 {
			err = effort.Spend(ctx, e.Sketch.Width)
		}
		if err == nil {
			e.Targets, err = s.TargetsOf(ctx, e.Index, "", limit)
		}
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

const fromUnfinished = " FROM transactions WHERE status IN (?, ?, ?, ?)"

func unfinishedStatuses() row {
	return row{string(change.Pending), string(change.Validated), string(change.Committed), string(change.Unconfirmed)}
}

// Unfinished returns the transactions that have not ended, oldest first: up to limit, or all if that is zero.
func (s *Store) Unfinished(ctx context.Context, limit int) ([]rules.Index, error) {
	var unfinished []rules.Index
	err := s.read(ctx, "SELECT idx"+fromUnfinished+" ORDER BY idx + 0 LIMIT ?", // "+ 0" keeps to the index of statuses.
		append(unfinishedStatuses(), cmp.Or(limit, math.MaxInt32)), column(&unfinished))
	return unfinished, err
}

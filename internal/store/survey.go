package store

import (
	"context"
	"database/sql"
	"strconv"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Extent is how far the log has got.
type Extent struct {
	Edition Edition
	Last    rules.Index
	// Unfinished has the status of each transaction that has not ended. Within an edition, a transaction's diffs change only along with that.
	Unfinished map[rules.Index]change.Status
}

// Extent returns the present one. Every read that follows it is at least as new.
func (s *Store) Extent(ctx context.Context) (e Extent, err error) {
	if e.Edition, e.Last, err = s.editionAndLast(ctx); err != nil {
		return e, err
	}
	e.Unfinished = map[rules.Index]change.Status{}
	err = s.read(ctx, "SELECT idx, status"+fromUnfinished, unfinishedStatuses(), func(rows *sql.Rows) error {
		var i rules.Index
		var status change.Status
		err := rows.Scan(&i, &status)
		e.Unfinished[i] = status
		return err
	})
	return e, err
}

// Stretch is the transactions from one index up to and including another.
type Stretch struct{ First, Last rules.Index }

// weigh spends the effort of reading a table's rows for a stretch, of which each costs what an expression says.
func (s *Store) weigh(ctx context.Context, table, cost string, of Stretch) error {
	if !effort.Limited(ctx) {
		return nil
	}
	var total int
	if err := s.read(ctx, "SELECT COALESCE(sum(cost), 0) FROM (SELECT "+cost+" AS cost FROM "+table+" WHERE idx BETWEEN ? AND ? ORDER BY idx LIMIT ?) x",
		row{int64(of.First), int64(of.Last), effort.Rows + 1}, into(&total)); err != nil {
		return err
	}
	return effort.Spend(ctx, total)
}

// Heading is what the log can be searched by, of one transaction, apart from its paths and its time.
type Heading struct {
	Caller string
	Status change.Status
	// Targets is sorted.
	Targets []change.Target
}

// Headings returns those of a stretch, in order.
func (s *Store) Headings(ctx context.Context, of Stretch) ([]Heading, error) {
	if err := s.weigh(ctx, "proposals", "1", of); err != nil {
		return nil, err
	}
	headings, bounds := make([]Heading, of.Last-of.First+1), row{int64(of.First), int64(of.Last)}
	if err := s.read(ctx, "SELECT idx, caller, status FROM transactions WHERE idx BETWEEN ? AND ?", bounds, func(rows *sql.Rows) error {
		var i int64
		var caller, status string
		if err := rows.Scan(&i, &caller, &status); err != nil {
			return err
		}
		headings[rules.Index(i)-of.First] = Heading{Caller: caller, Status: change.Status(status)}
		return nil
	}); err != nil {
		return nil, err
	}
	return headings, s.read(ctx, "SELECT idx, target FROM proposals WHERE idx BETWEEN ? AND ? ORDER BY idx, target", bounds, func(rows *sql.Rows) error {
		var i int64
		var target string
		if err := rows.Scan(&i, &target); err != nil {
			return err
		}
		h := &headings[rules.Index(i)-of.First]
		h.Targets = append(h.Targets, change.Target(target))
		return nil
	})
}

// EditedPaths calls each for the path of every edit that a stretch has, on any target, in the order of the log.
func (s *Store) EditedPaths(ctx context.Context, of Stretch, each func(rules.Index, leaf.Path)) error {
	if err := s.weigh(ctx, "diffs", "1 + length(diff) / "+strconv.Itoa(bytesPerEdit), of); err != nil {
		return err
	}
	return s.read(ctx, "SELECT idx, diff FROM diffs WHERE idx BETWEEN ? AND ? ORDER BY idx", row{int64(of.First), int64(of.Last)}, func(rows *sql.Rows) error {
		var i int64
		var packed sql.RawBytes
		if err := rows.Scan(&i, &packed); err != nil {
			return err
		}
		for e, err := range unpack(packed) {
			if err != nil {
				return err
			}
			each(rules.Index(i), e.Path)
		}
		return nil
	})
}

package store

import (
	"context"
	"database/sql"
	"fmt"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Blame is a committed leaf, and who last set it.
type Blame struct {
	leaf.Leaf
	// Index is zero, and Caller empty, for what the device held at first contact.
	Index  rules.Index
	Caller string
	// Time is when the transaction was logged, or the baseline imported. It is zero for a baseline past the horizon.
	Time time.Time
	// Intents names the intents that list the leaf, the highest priority first. The store leaves it empty.
	Intents []string
}

// Blame returns a target's committed leaves at or beneath a path, sorted.
func (s *Store) Blame(ctx context.Context, target change.Target, under leaf.Path) ([]Blame, error) {
	from, below := subtree(under)
	var all []Blame
	// With a join in place of the subqueries, PostgreSQL may read the whole log for a few leaves.
	err := s.readLatest(ctx, target, `SELECT l.path, l.value, l.idx, COALESCE((SELECT t.caller FROM transactions t WHERE t.idx = l.idx), ''),
			COALESCE((SELECT t.created FROM transactions t WHERE t.idx = l.idx),
				(SELECT c.committed FROM commits c WHERE c.target = l.target AND c.revision = l.revision AND c.idx = 0), 0)
		FROM leaves l WHERE l.target = ? AND l.path >= ? AND l.path < ? AND l.value <> '' ORDER BY l.path`,
		row{string(target), from, below}, func(rows *sql.Rows) error {
			var b Blame
			var nanos int64
			err := rows.Scan(&b.Path, &b.Value, &b.Index, &b.Caller, &nanos)
			if nanos != 0 {
				b.Time = time.Unix(0, nanos).UTC()
			}
			if under.Contains(b.Path) {
				all = append(all, b)
			}
			return err
		})
	return all, err
}

// Author is who last set or deleted a leaf. It is zero if no transaction is known to have.
type Author struct {
	Index  rules.Index
	Caller string
}

func (a Author) String() string {
	switch {
	case a.Index == 0:
		return "the device or an earlier change"
	case a.Caller == "":
		return fmt.Sprintf("transaction %d", a.Index)
	}
	return fmt.Sprintf("%s in transaction %d", a.Caller, a.Index)
}

// Author returns that of one leaf.
func (s *Store) Author(ctx context.Context, target change.Target, p leaf.Path) (a Author, err error) {
	err = s.readLatest(ctx, target, `SELECT l.idx, s.caller FROM leaves l JOIN transactions t ON t.idx = l.idx JOIN submissions s ON s.id = t.id
		WHERE l.target = ? AND l.path = ?`, row{string(target), string(p)}, into(&a.Index, &a.Caller))
	return a, err
}

package store

import (
	"context"
	"database/sql"
	"fmt"
	"time"

	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Writes returns a number that moves whenever a record changes, on any node.
func (s *Store) Writes(ctx context.Context) (writes int64, err error) {
	err = s.read(ctx, "SELECT writes FROM counters", nil, into(&writes))
	return writes, err
}

// clockSlack allows for the clocks of different nodes, by which the trace is only nearly in order.
const clockSlack = 2 * time.Second

// Timeline returns when each kind of event last happened to a transaction, as far as the trace still knows.
func (s *Store) Timeline(ctx context.Context, tx rules.Transaction) (map[rules.EventKind]time.Time, error) {
	ended := tx.Ended
	if ended.IsZero() {
		ended = time.Now()
	}
	from, err := s.firstWriteAfter(ctx, tx.Created.Add(-clockSlack))
	if err != nil {
		return nil, err
	}
	below, err := s.firstWriteAfter(ctx, ended.Add(clockSlack))
	if err != nil {
		return nil, err
	}
	times := map[rules.EventKind]time.Time{}
	return times, s.read(ctx, "SELECT recorded, events FROM events WHERE seq >= ? AND seq < ? AND events LIKE ? ORDER BY seq",
		row{from, below, fmt.Sprintf(`%%"index":%d%%`, tx.Index)}, func(rows *sql.Rows) error {
			var nanos int64
			var events []rules.Event
			err := rows.Scan(&nanos, record[[]rules.Event]{&events})
			for _, e := range events {
				if e.Index == tx.Index {
					times[e.Kind] = time.Unix(0, nanos)
				}
			}
			return err
		})
}

// firstWriteAfter searches the trace by halves, since it has no index by time.
func (s *Store) firstWriteAfter(ctx context.Context, t time.Time) (int64, error) {
	latest, err := s.Writes(ctx)
	low, high := int64(0), latest+1
	for low < high && err == nil {
		middle, recorded := (low+high)/2, t.UnixNano()
		err = s.read(ctx, "SELECT recorded FROM events WHERE seq >= ? ORDER BY seq LIMIT 1", row{middle}, into(&recorded))
		if recorded < t.UnixNano() {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, err
}

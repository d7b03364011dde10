package store

import (
	"context"
	"database/sql"
	"time"

	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Write is the events that became durable together, in the order in which they happened.
type Write struct {
	Seq    int64
	Time   time.Time
	Events []rules.Event
}

// Trace returns up to limit writes after the one numbered after, oldest first.
func (s *Store) Trace(ctx context.Context, after int64, limit int) ([]Write, error) {
	var writes []Write
	err := s.read(ctx, "SELECT seq, recorded, events FROM events WHERE seq > ? ORDER BY seq LIMIT ?", row{after, limit},
		func(rows *sql.Rows) error {
			var w Write
			var nanos int64
			err := rows.Scan(&w.Seq, &nanos, record[[]rules.Event]{&w.Events})
			w.Time = time.Unix(0, nanos)
			writes = append(writes, w)
			return err
		})
	return writes, err
}

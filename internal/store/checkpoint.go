package store

import (
	"context"
	"time"

	"github.com/lockstep-config/lockstep/internal/data/pause"
)

// checkpointPause lets several commits share a checkpoint, since they write many of the same pages.
const checkpointPause = time.Second

// checkpoint copies SQLite's journal into the database beside the writer, until ctx ends. A commit is durable without
// that. SQLite would do it at the end of some commit, and every step would wait; it still does if this falls behind.
func (s *Store) checkpoint(ctx context.Context) {
	for ; ctx.Err() == nil; pause.For(ctx, checkpointPause) {
		_, _ = s.db.ExecContext(ctx, "PRAGMA wal_checkpoint(PASSIVE)") // Trouble with the disk reaches the writer too.
	}
}

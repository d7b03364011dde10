package store

import (
	"context"

	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Edition stays the same for as long as history only grows, or is pruned. What has been worked out from history holds for one edition.
type Edition struct {
	// rewrites counts the renames, and the diffs that were worked out again after their commit.
	rewrites int64
	// outages counts the failures of this node's writer. The database that it finds after one may lack the latest writes.
	outages int64
}

// Edition returns the present one. Call it before the reads that it is to vouch for.
func (s *Store) Edition(ctx context.Context) (Edition, error) {
	e, _, err := s.editionAndLast(ctx)
	return e, err
}

func (s *Store) editionAndLast(ctx context.Context) (e Edition, last rules.Index, err error) {
	e.outages = s.outages.Load()
	err = s.read(ctx, "SELECT edition, last_index FROM counters", nil, into(&e.rewrites, &last))
	return e, last, err
}

func (s *State) newEdition() { s.sql.exec("UPDATE counters SET edition = edition + 1") }

package store

import (
	"context"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Timed returns the unfinished transactions that have a deadline for their confirmation.
func (s *Store) Timed(ctx context.Context) ([]rules.Index, error) {
	var timed []rules.Index
	err := s.read(ctx, `SELECT idx FROM transactions WHERE status IN (?, ?) AND record LIKE '%"deadline":%'`,
		row{string(change.Committed), string(change.Unconfirmed)}, column(&timed))
	return timed, err
}

package store

import (
	"context"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// The kinds of rows in the table troubles.
const failed, warned = 0, 1

func troubleRows(proposals map[*rules.Proposal]bool) (rows []row) {
	for p := range proposals {
		if p.Failure != nil {
			rows = append(rows, row{int64(p.Index), failed, string(p.Target)})
		}
		if p.Warning != "" {
			rows = append(rows, row{int64(p.Index), warned, string(p.Target)})
		}
	}
	return rows
}

// TroubledTargets returns up to limit of the targets on which a transaction has had a failure or a warning, the failures first.
// One that has had both may come twice.
func (s *Store) TroubledTargets(ctx context.Context, i rules.Index, limit int) (names []change.Target, err error) {
	err = s.read(ctx, "SELECT target FROM troubles WHERE idx = ? ORDER BY kind, target LIMIT ?", row{int64(i), limit}, column(&names))
	return names, err
}

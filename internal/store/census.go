package store

import (
	"context"
	"database/sql"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Census is what monitoring wants of the store, beside the targets. Taking it costs nothing for the length of the log.
type Census struct {
	Nodes, Candidates, Logins int
	// Notices counts those that wait for these webhooks, and Retried those of them that were posted more than once.
	Notices, Retried int
	// Rollouts holds the unfinished ones, and those that have ended since the given time.
	Rollouts []*rollout.Rollout
}

// Census leaves out the notices of any webhook but those with these keys, since nobody will post them.
func (s *Store) Census(ctx context.Context, hooks []string, since time.Time) (c Census, err error) {
	if err := s.read(ctx, `SELECT (SELECT count(*) FROM nodes), (SELECT count(*) FROM candidates WHERE ended = 0), (SELECT count(*) FROM logins WHERE expires > ?)`,
		row{time.Now().UnixNano()}, into(&c.Nodes, &c.Candidates, &c.Logins)); err != nil {
		return c, err
	}
	for _, hook := range hooks {
		var waiting, retried int
		if err := s.read(ctx, "SELECT count(*), count(*) FILTER (WHERE attempts > 1) FROM notices WHERE hook = ?", row{hook}, into(&waiting, &retried)); err != nil {
			return c, err
		}
		c.Notices, c.Retried = c.Notices+waiting, c.Retried+retried
	}
	err = s.read(ctx, "SELECT record FROM rollouts WHERE ended = 0 UNION ALL SELECT record FROM rollouts WHERE ended > ?", row{since.UnixNano()}, records(&c.Rollouts))
	return c, err
}

// ReadBackFailures counts the proposals of some ended transactions that a device acknowledged, and then did not show.
// It knows them by the words that begin their warning or their refusal. The indexes are sorted.
func (s *Store) ReadBackFailures(ctx context.Context, ended []rules.Index) (failures int, err error) {
	if len(ended) == 0 {
		return 0, nil
	}
	err = s.read(ctx, `SELECT t.idx, (SELECT count(*) FROM proposals p WHERE p.idx = t.idx AND p.record LIKE '% acknowledged the change, %')
		FROM transactions t WHERE t.idx BETWEEN ? AND ? AND (t.status = ? OR t.record LIKE '%"warned":true%')`,
		row{int64(ended[0]), int64(ended[len(ended)-1]), string(change.Failed)}, func(rows *sql.Rows) error {
			var i rules.Index
			var count int
			err := rows.Scan(&i, &count)
			if _, asked := slices.BinarySearch(ended, i); asked {
				failures += count
			}
			return err
		})
	return failures, err
}

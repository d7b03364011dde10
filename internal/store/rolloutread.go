package store

import (
	"context"
	"database/sql"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
)

// Rollout returns a rollout's record, without its batches.
func (s *Store) Rollout(ctx context.Context, name string) (*rollout.Rollout, error) {
	var found []*rollout.Rollout
	if err := s.read(ctx, "SELECT record FROM rollouts WHERE name = ?", row{name}, records(&found)); err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, NoRollout(name)
	}
	return found[0], nil
}

// UnfinishedRollouts returns the records of those that have not ended, newest first.
func (s *Store) UnfinishedRollouts(ctx context.Context) (list []*rollout.Rollout, err error) {
	err = s.read(ctx, "SELECT record FROM rollouts WHERE ended = 0 ORDER BY created DESC", nil, records(&list))
	return list, err
}

// EndedRollouts returns the records of those that ended last, newest first.
func (s *Store) EndedRollouts(ctx context.Context, limit int) (list []*rollout.Rollout, err error) {
	err = s.read(ctx, "SELECT record FROM rollouts WHERE ended > 0 ORDER BY ended DESC LIMIT ?", row{limit}, records(&list))
	return list, err
}

// Layout returns that of a rollout.
func (s *Store) Layout(ctx context.Context, name string) (l Layout, err error) {
	if err = s.read(ctx, "SELECT layout FROM rollout_layouts WHERE name = ?", row{name}, into(record[Layout]{&l})); err == nil && l.Digest == "" {
		err = NoRollout(name)
	}
	return l, err
}

// Batches returns those of a rollout, in order.
func (s *Store) Batches(ctx context.Context, name string) (list []*rollout.Batch, err error) {
	err = s.read(ctx, "SELECT record FROM rollout_batches WHERE name = ? ORDER BY batch", row{name}, records(&list))
	return list, err
}

// unread takes any JSON, and keeps nothing.
type unread struct{}

func (*unread) UnmarshalJSON([]byte) error { return nil }

// Progress returns so many of a rollout's batches from one on, without their targets.
func (s *Store) Progress(ctx context.Context, name string, first, limit int) (list []*rollout.Batch, err error) {
	type progress struct {
		rollout.Batch
		Targets unread `json:"targets"`
	}
	var found []*progress
	err = s.read(ctx, "SELECT record FROM rollout_batches WHERE name = ? AND batch >= ? ORDER BY batch LIMIT ?", row{name, first, limit}, records(&found))
	return convert.Each(found, func(p *progress) *rollout.Batch { return &p.Batch }), err
}

// LastReport returns the last of a rollout's batches up to one, of which its checks have reports. Without any, that is BeforeAll with none.
func (s *Store) LastReport(ctx context.Context, name string, upTo int) (batch int, reports []rollout.Report, err error) {
	batch = BeforeAll
	err = s.read(ctx, "SELECT batch, reports FROM rollout_reports WHERE name = ? AND batch <= ? ORDER BY batch DESC LIMIT 1", row{name, upTo},
		into(&batch, record[[]rollout.Report]{&reports}))
	return batch, reports, err
}

// Reported returns the batches, from one up to another, of which a rollout's checks have reports.
func (s *Store) Reported(ctx context.Context, name string, from, below int) (batches []int, err error) {
	err = s.read(ctx, "SELECT batch FROM rollout_reports WHERE name = ? AND batch >= ? AND batch < ?", row{name, from, below}, column(&batches))
	return batches, err
}

// Reports returns what a rollout's checks last saw, by batch.
func (s *Store) Reports(ctx context.Context, name string) (map[int][]rollout.Report, error) {
	return byKey[int, []rollout.Report](ctx, s, "SELECT batch, reports FROM rollout_reports WHERE name = ?", row{name})
}

// Readings returns what a rollout's checks read on a target before its first batch.
func (s *Store) Readings(ctx context.Context, name string, target change.Target) (readings Readings, err error) {
	err = s.read(ctx, "SELECT readings FROM rollout_readings WHERE name = ? AND target = ?", row{name, string(target)}, into(record[Readings]{&readings}))
	return readings, err
}

// RolloutClaims returns the paths of a target that rollouts keep other changes from, by rollout. It leaves one of them out.
func (s *Store) RolloutClaims(ctx context.Context, target change.Target, except string) (map[string][]leaf.Path, error) {
	return byKey[string, []leaf.Path](ctx, s, `SELECT c.name, c.paths FROM rollouts r JOIN rollout_claims c ON c.name = r.name
		WHERE r.ended = 0 AND r.claiming = 1 AND r.name <> ? AND c.target = ?`, row{except, string(target)})
}

// byKey reads a query whose columns are a key and JSON.
func byKey[Key comparable, Value any](ctx context.Context, s *Store, query string, args row) (map[Key]Value, error) {
	all := map[Key]Value{}
	return all, s.read(ctx, query, args, keyed(all))
}

func keyed[Key comparable, Value any](all map[Key]Value) func(*sql.Rows) error {
	return func(rows *sql.Rows) error {
		var key Key
		var value Value
		err := rows.Scan(&key, record[Value]{&value})
		all[key] = value
		return err
	}
}

// collectRollouts removes the values that the checks of old rollouts read. The records stay, as the log does.
func (s *Store) collectRollouts(ctx context.Context, cutoff time.Time) error {
	return s.Step(ctx, func(state *State) error {
		for _, table := range []string{"rollout_reports", "rollout_readings", "rollout_claims"} {
			state.sql.exec("DELETE FROM "+table+" WHERE name IN (SELECT name FROM rollouts WHERE ended > 0 AND ended < ?)", cutoff.UnixNano())
		}
		return nil
	})
}

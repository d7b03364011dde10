package store

import (
	"context"
	"database/sql"
	"math"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Revisions returns the oldest revision that can be read, and the latest.
func (s *Store) Revisions(ctx context.Context) (horizon, latest rules.Revision, err error) {
	err = s.read(ctx, "SELECT horizon, revision FROM counters", nil, into(&horizon, &latest))
	return horizon, latest, err
}

// checkHorizon follows a read, since pruning may pass the revision while it runs.
func (s *Store) checkHorizon(ctx context.Context, at rules.Revision) error {
	horizon, _, err := s.Revisions(ctx)
	if err == nil && at < horizon {
		return failure.Pruned.Errorf("that point in history is past the retention horizon: its versions have been pruned")
	}
	return err
}

// RevisionAt returns the revision that was the latest at a time, or failure.Pruned if that is past the horizon.
func (s *Store) RevisionAt(ctx context.Context, at time.Time) (rules.Revision, error) {
	var revision rules.Revision
	err := s.read(ctx, "SELECT revision FROM commits WHERE committed <= ? ORDER BY committed DESC, revision DESC LIMIT 1",
		row{at.UnixNano()}, into(&revision))
	if err != nil {
		return 0, err
	}
	return s.horizonAt(ctx, at, revision)
}

// subtree returns a range of paths that holds all that under contains, and perhaps siblings with a longer name.
func subtree(under leaf.Path) (from, below string) {
	if under == leaf.Root {
		return "/", "0"
	}
	return string(under), string(under) + `\` // The byte after "[".
}

// Latest stands for whatever revision is the latest when a read runs.
const Latest = rules.Revision(math.MaxInt64)

// Leaves returns a target's committed leaves at or beneath a path, as they were at a revision, sorted by path.
// It costs what it returns, however long the history.
func (s *Store) Leaves(ctx context.Context, target change.Target, under leaf.Path, at rules.Revision) ([]leaf.Leaf, error) {
	settled, err := s.settle(ctx, target, at)
	if err != nil {
		return nil, err
	}
	from, below := subtree(under)
	var leaves []leaf.Leaf
	err = s.read(ctx, "SELECT l.path, "+valueAt+" FROM leaves l WHERE l.target = ? AND l.path >= ? AND l.path < ? ORDER BY l.path",
		row{int64(settled), int64(settled), string(target), from, below}, func(rows *sql.Rows) error {
			var path, value string
			err := rows.Scan(&path, &value)
			if l := (leaf.Leaf{Path: leaf.Path(path), Value: leaf.Value(value)}); l.Value != leaf.Absent && under.Contains(l.Path) {
				leaves = append(leaves, l)
			}
			return err
		})
	if err != nil {
		return nil, err
	}
	if err = s.checkHorizon(ctx, settled); at == Latest && failure.Pruned.Is(err) {
		return s.Leaves(ctx, target, under, at)
	}
	return leaves, err
}

// Applied returns the leaves at or beneath a path that a synchronized device holds: the committed ones,
// without the changes that have not been applied.
func (s *Store) Applied(ctx context.Context, target change.Target, under leaf.Path) ([]leaf.Leaf, error) {
	var at rules.Revision
	var back leaf.Diff
	if err := s.Step(ctx, func(state *State) error {
		at, back = state.Revision(), rules.Unapplied(state, target)
		return nil
	}); err != nil {
		return nil, err
	}
	leaves, err := s.Leaves(ctx, target, under, at)
	if err != nil || len(back) == 0 {
		return leaves, err
	}
	return slices.DeleteFunc(back, func(e leaf.Edit) bool { return !under.Contains(e.Path) }).Apply(leaves), nil
}

// Sample returns a few of a target's committed leaves. Internal ones sort before all others, and are passed over.
func (s *Store) Sample(ctx context.Context, target change.Target) (leaves []leaf.Leaf, err error) {
	err = s.readLatest(ctx, target, "SELECT path, value FROM leaves WHERE target = ? AND path >= '/A' AND value <> '' ORDER BY path LIMIT 16", row{string(target)},
		func(rows *sql.Rows) error {
			var l leaf.Leaf
			err := rows.Scan(&l.Path, &l.Value)
			leaves = append(leaves, l)
			return err
		})
	return leaves, err
}

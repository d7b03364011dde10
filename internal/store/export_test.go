package store

import (
	"context"
	"errors"
	"slices"
)

// MigrateAsALaterRelease does what a release with one more migration does at its start, and returns that one's format.
func MigrateAsALaterRelease(ctx context.Context, location, script string) (format int, err error) {
	scripts, err := migrations()
	if err != nil {
		return 0, err
	}
	db, d, err := connect(ctx, location)
	if err != nil {
		return 0, err
	}
	return len(scripts) + 1, errors.Join(runMigrations(ctx, db, d, slices.Concat(scripts, []string{script})), db.Close())
}

// Exec changes the tables as no step does.
func (s *Store) Exec(ctx context.Context, statement string) error {
	return s.Step(ctx, func(state *State) error {
		state.sql.exec(statement)
		return nil
	})
}

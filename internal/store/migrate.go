package store

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"

	"github.com/pressly/goose/v3"
)

// A released migration is never edited: a change of format is a new file with the next number.
//
//go:embed migrations/*.sql
var migrations embed.FS

// migrationLock is the PostgreSQL advisory lock that makes nodes migrate one at a time.
const migrationLock = 0x4c6f636b73746570

func migrate(ctx context.Context, db *sql.DB, d dialect) (err error) {
	if d.shared {
		var lock *sql.Conn
		if lock, err = db.Conn(ctx); err != nil {
			return unavailable(err)
		}
		defer lock.Close()
		if _, err = lock.ExecContext(ctx, "SELECT pg_advisory_lock($1)", int64(migrationLock)); err != nil {
			return unavailable(err)
		}
		defer func() {
			_, unlockErr := lock.ExecContext(context.WithoutCancel(ctx), "SELECT pg_advisory_unlock_all()")
			err = errors.Join(err, unlockErr)
		}()
	}
	provider, err := newMigrator(db, d)
	if err != nil {
		return err
	}
	have, known, err := provider.GetVersions(ctx)
	if err != nil {
		return fmt.Errorf("cannot read the store's format: %w", err)
	}
	if have > known {
		return fmt.Errorf("the store has format %d, from a newer release; this one reads up to %d", have, known)
	}
	if _, err := provider.Up(ctx); err != nil {
		return fmt.Errorf("cannot migrate the store from format %d: %w", have, err)
	}
	return nil
}

func newMigrator(db *sql.DB, d dialect) (*goose.Provider, error) {
	files, err := migrations.ReadDir("migrations")
	if err != nil {
		return nil, err
	}
	var steps []*goose.Migration
	for _, file := range files {
		version, err := goose.NumericComponent(file.Name())
		if err != nil {
			return nil, err
		}
		text, err := migrations.ReadFile("migrations/" + file.Name())
		if err != nil {
			return nil, err
		}
		steps = append(steps, goose.NewGoMigration(version, &goose.GoFunc{RunTx: func(ctx context.Context, tx *sql.Tx) error {
			_, err := tx.ExecContext(ctx, d.types.Replace(string(text)))
			return err
		}}, nil))
	}
	return goose.NewProvider(d.name, db, nil, goose.WithGoMigrations(steps...), goose.WithDisableGlobalRegistry(true))
}

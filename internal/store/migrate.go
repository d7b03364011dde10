package store

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/pressly/goose/v3"
)

// A released migration is never edited: a change of format is a new file with the next number.
//
//go:embed migrations/*.sql
var migrationFiles embed.FS

// migrations returns the scripts in order. The store's format is the number of those that have run on it.
var migrations = sync.OnceValues(func() ([]string, error) {
	files, err := fs.Glob(migrationFiles, "migrations/*.sql")
	if err != nil {
		return nil, err
	}
	scripts := make([]string, len(files))
	for n, file := range files {
		if number, err := goose.NumericComponent(file); err != nil || number != int64(n+1) {
			return nil, fmt.Errorf("%s should have the number %d", file, n+1)
		}
		text, err := migrationFiles.ReadFile(file)
		if err != nil {
			return nil, err
		}
		scripts[n] = string(text)
	}
	return scripts, nil
})

// migrationLock is the PostgreSQL advisory lock that makes nodes migrate one at a time.
const migrationLock = 0x4c6f636b73746570

func migrate(ctx context.Context, db *sql.DB, d dialect) error {
	scripts, err := migrations()
	if err != nil {
		return err
	}
	return runMigrations(ctx, db, d, scripts)
}

func runMigrations(ctx context.Context, db *sql.DB, d dialect, scripts []string) (err error) {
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
	provider, err := newMigrator(db, d, scripts)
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

func newMigrator(db *sql.DB, d dialect, scripts []string) (*goose.Provider, error) {
	steps := make([]*goose.Migration, len(scripts))
	for n, script := range scripts {
		format := int64(n + 1)
		statements := []string{d.types.Replace(script)}
		if d.shared {
			statements = []string{lowerFence, statements[0], raiseFence(format)}
		}
		steps[n] = goose.NewGoMigration(format, &goose.GoFunc{RunTx: func(ctx context.Context, tx *sql.Tx) error {
			for _, statement := range statements {
				if _, err := tx.ExecContext(ctx, statement); err != nil {
					return err
				}
			}
			return nil
		}}, nil)
	}
	return goose.NewProvider(d.name, db, nil, goose.WithGoMigrations(steps...), goose.WithDisableGlobalRegistry(true))
}

package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
)

// backupTermGap is added to every term in a backup. Devices remember the highest term that they have seen,
// and would refuse a server that is restored to an earlier one.
const backupTermGap = 1_000_000

// Backup writes a consistent copy of a SQLite store, which a server may be using, to a new file
// that only its owner can read. If it fails, it leaves no file.
func Backup(ctx context.Context, sqliteFile, to string) error {
	if _, err := os.Lstat(to); err == nil {
		return fmt.Errorf("%s exists, and a backup overwrites nothing; choose another name", to)
	}
	if err := requireFile(sqliteFile); err != nil {
		return err
	}
	if err := backup(ctx, sqliteFile, to); err != nil {
		return fmt.Errorf("cannot back up %s to %s: %w", sqliteFile, to, err)
	}
	return nil
}

// requireFile keeps a mistyped folder from getting a new, empty store.
func requireFile(sqliteFile string) error {
	if _, err := os.Stat(sqliteFile); err != nil {
		return fmt.Errorf("cannot find the store; give the server's data folder: %w", err)
	}
	return nil
}

func backup(ctx context.Context, from, to string) error {
	partial, err := os.CreateTemp(filepath.Dir(to), ".lockstep-backup-*")
	if err != nil {
		return err
	}
	defer os.Remove(partial.Name())
	defer partial.Close()
	// An absolute name cannot be taken for a URI.
	name, err := filepath.Abs(partial.Name())
	if err != nil {
		return err
	}
	if err := execOn(ctx, from, "ro", "VACUUM INTO ?", name); err != nil {
		return err
	}
	if err := execOn(ctx, name, "rw",
		"UPDATE targets SET record = json_set(record, '$.term', COALESCE(record ->> '$.term', 0) + ?)", backupTermGap); err != nil {
		return err
	}
	if err := partial.Sync(); err != nil {
		return err
	}
	return publish(name, to)
}

func execOn(ctx context.Context, file, mode, query string, args ...any) error {
	db, err := sql.Open("sqlite", sqliteURL(file, url.Values{"mode": {mode}, "_pragma": {"busy_timeout(10000)"}}))
	if err != nil {
		return err
	}
	_, err = db.ExecContext(ctx, query, args...)
	return errors.Join(err, db.Close())
}

// publish renames a file durably, unless the name is taken.
func publish(from, to string) error {
	reserved, err := os.OpenFile(to, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(reserved.Close(), os.Rename(from, to), syncFolder(filepath.Dir(to))); err != nil {
		return errors.Join(err, os.Remove(to))
	}
	return nil
}

func syncFolder(name string) error {
	folder, err := os.Open(name)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

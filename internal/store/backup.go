package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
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
	if err := errors.Join(requireFile(sqliteFile), refuseMoved(sqliteFile)); err != nil {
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
	// By the time that the copy is served, the devices may have moved on.
	if err := execOn(ctx, name, "rw",
		"UPDATE targets SET record = json_set(record, '$.doubt', ?) WHERE record ->> '$.baseline' > 0", string(rules.DoubtRestored)); err != nil {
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

// noticeOldBackup doubts the devices of a backup in store format 3, which only its raised terms give away.
func (s *Store) noticeOldBackup(ctx context.Context) (restored bool, err error) {
	err = s.Step(ctx, func(st *State) error {
		var names []change.Target
		st.sql.query("SELECT name FROM targets WHERE record ->> '$.covered' <> '' AND record ->> '$.term' >= ?", row{backupTermGap}, column(&names))
		for _, name := range names {
			st.Target(name).Suspect(rules.DoubtRestored)
		}
		restored = len(names) > 0
		return nil
	})
	return restored, err
}

// NoticeRestore doubts every device if a PostgreSQL store is not in the table that it was last served from,
// as after pg_restore. A standby that takes over has the same one. It reports whether that is so.
func (s *Store) NoticeRestore(ctx context.Context) (restored bool, err error) {
	if !s.Shared() {
		return s.noticeOldBackup(ctx)
	}
	err = s.Step(ctx, func(st *State) error {
		var was, is string
		st.sql.query(`SELECT home, (SELECT system_identifier FROM pg_control_system()) || '/' ||
			(SELECT oid FROM pg_database WHERE datname = current_database()) || '/' || tableoid FROM `+fencedCounters, nil, into(&was, &is))
		if restored = was != "" && was != is; restored {
			st.sql.exec("DELETE FROM nodes")
			var names []change.Target
			st.sql.query("SELECT name FROM targets", nil, column(&names))
			for _, name := range names {
				rules.Assign(st, name, "")
				t := st.Target(name)
				t.Doubt, t.Term = "", t.Term+backupTermGap
				t.Suspect(rules.DoubtRestored)
			}
		}
		if was != is {
			st.sql.exec("UPDATE counters SET home = ?", is)
		}
		return nil
	})
	return restored, err
}

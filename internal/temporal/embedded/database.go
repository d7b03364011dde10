package embedded

import (
	"context"
	"crypto/rand"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"time"

	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/server/common/config"
	"go.temporal.io/server/common/headers"
	"go.temporal.io/server/common/log"
	"go.temporal.io/server/common/metrics"
	temporalsql "go.temporal.io/server/common/persistence/sql"
	"go.temporal.io/server/common/persistence/sql/sqlplugin"
	plugin "go.temporal.io/server/common/persistence/sql/sqlplugin/sqlite"
	"go.temporal.io/server/common/resolver"
	schema "go.temporal.io/server/schema/sqlite"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// checkBudget bounds the search for damage, so that a large database does not delay the start.
const checkBudget = 500 * time.Millisecond

const private = 0o600 // SQLite gives the -wal and -shm files the database's mode

var errUnusable = errors.New("unusable")

// uriPath escapes a file's name for SQLite's "file:" URIs.
func uriPath(file string) string { return (&url.URL{Path: filepath.ToSlash(file)}).EscapedPath() }

func uri(file string) string { return "file:" + uriPath(file) + "?mode=rw" }

func connection(file string) *config.SQL {
	return &config.SQL{
		PluginName:   plugin.PluginName,
		DatabaseName: uriPath(file),
		ConnectAttributes: map[string]string{
			"mode":               "rw",
			"journal_mode":       "wal",
			"synchronous":        "normal", // A loss of power may cost the last commits, and work resumes from the store.
			"busy_timeout":       "10000",
			"temp_store":         "memory",
			"cache_size":         "-16384", // KiB
			"wal_autocheckpoint": "8000",   // pages. The same few are written again and again, and a checkpoint copies each once.
			"journal_size_limit": "50331648",
		},
	}
}

// prepare leaves a usable database at file.
func prepare(ctx context.Context, file string, attributes map[string]enumspb.IndexedValueType, log *slog.Logger) error {
	// Temporal's SQLite schema has no migrations, so a database serves only the version that made it.
	stamp := fmt.Sprintf("Temporal %s with search attributes %v", headers.ServerVersion, attributes)
	err := os.Chmod(file, private)
	if err == nil {
		err = inspect(ctx, file, stamp)
	}
	if errors.Is(err, errUnusable) {
		log.Warn("replacing Temporal's database; unfinished work resumes from the store", "file", file, "reason", err)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// The database goes first: without it, whatever else is left is known to be stale.
	for _, suffix := range []string{"", "-wal", "-shm", "-journal", ".new", ".new-journal"} {
		if err := os.Remove(file + suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := create(file+".new", stamp, attributes); err != nil {
		return err
	}
	return os.Rename(file+".new", file)
}

// inspect returns errUnusable for a database that has to be replaced, and another error if it cannot tell.
func inspect(ctx context.Context, file, want string) error {
	db, err := sql.Open("sqlite", uri(file))
	if err != nil {
		return err
	}
	defer db.Close()
	var stamp, verdict string
	if err := db.QueryRowContext(ctx, "SELECT made_by FROM lockstep_stamp").Scan(&stamp); err != nil {
		return classify(err)
	}
	if stamp != want {
		return fmt.Errorf("%w: it was made by %s", errUnusable, stamp)
	}
	bounded, cancel := context.WithTimeout(ctx, checkBudget)
	defer cancel()
	switch err := db.QueryRowContext(bounded, "PRAGMA quick_check(1)").Scan(&verdict); {
	case err != nil && bounded.Err() != nil:
		return ctx.Err()
	case err != nil:
		return classify(err)
	case verdict != "ok":
		return fmt.Errorf("%w: %s", errUnusable, verdict)
	}
	return nil
}

// classify tells a fault in the file from one around it, such as a full disk, which a new file would not cure.
func classify(err error) error {
	unusable := errors.Is(err, sql.ErrNoRows)
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		code := e.Code() & 0xff
		unusable = code == sqlite3.SQLITE_ERROR || code == sqlite3.SQLITE_CORRUPT || code == sqlite3.SQLITE_NOTADB
	}
	if unusable {
		return fmt.Errorf("%w: %w", errUnusable, err)
	}
	return err
}

// create builds the database in memory and writes it out, because Temporal would never close a file that it set up.
func create(file, stamp string, attributes map[string]enumspb.IndexedValueType) error {
	memory := &config.SQL{PluginName: plugin.PluginName, DatabaseName: rand.Text(), ConnectAttributes: map[string]string{"mode": "memory"}}
	db, err := temporalsql.NewSQLAdminDB(sqlplugin.DbKindUnknown, memory, resolver.NewNoopResolver(), log.NewNoopLogger(), metrics.NoopMetricsHandler)
	if err != nil {
		return err
	}
	defer db.Close()
	namespace, err := schema.NewNamespaceConfig(clusterName, Namespace, false, attributes)
	if err != nil {
		return err
	}
	if err := schema.CreateNamespaces(memory, namespace); err != nil {
		return err
	}
	if err := os.WriteFile(file, nil, private); err != nil {
		return err
	}
	if err := db.Exec("VACUUM INTO ?", uri(file)); err != nil {
		return err
	}
	return finish(file, stamp, slices.Collect(maps.Keys(namespace.Detail.GetConfig().GetCustomSearchAttributeAliases())))
}

// finish stamps a new database, and drops the indexes that serve neither Lockstep's search
// attributes nor the UI's lists. There are some fifty, and every workflow would write each of them
// twice; a query on another column still works, by a scan. The commit also syncs the file.
func finish(file, stamp string, attributeColumns []string) error {
	db, err := sql.Open("sqlite", uri(file))
	if err != nil {
		return err
	}
	defer db.Close()
	kept, err := json.Marshal(append(attributeColumns, "workflow_id", "workflow_type_name", "status", "TemporalNamespaceDivision"))
	if err != nil {
		return err
	}
	var drops string
	err = db.QueryRow(`SELECT group_concat('DROP INDEX ' || i.name || ';', '')
		FROM pragma_index_list('executions_visibility') AS i JOIN pragma_index_info(i.name) AS c ON c.seqno = 1
		WHERE i.name LIKE 'by%' AND c.name NOT IN (SELECT value FROM json_each(?))`, string(kept)).Scan(&drops)
	if err != nil {
		return err
	}
	_, err = db.Exec("BEGIN;"+drops+"CREATE TABLE lockstep_stamp AS SELECT ? AS made_by; COMMIT", stamp)
	return err
}

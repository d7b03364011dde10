package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	_ "modernc.org/sqlite" // registers the driver
)

// dialect holds all that differs between the two databases.
type dialect struct {
	name goose.Dialect
	// shared is set when other processes write too.
	shared bool
	begin  string
	// forWriter, if set, prepares the writer's connection.
	forWriter string
	// types fills in the placeholders of the migrations.
	types *strings.Replacer
}

// bind turns a query's ? placeholders into the database's own.
func (d dialect) bind(query string) string {
	if d.name != goose.DialectPostgres {
		return query
	}
	var b strings.Builder
	for n, part := range strings.Split(query, "?") {
		if n > 0 {
			b.WriteString("$" + strconv.Itoa(n))
		}
		b.WriteString(part)
	}
	return b.String()
}

// IsPostgres reports whether a location names a PostgreSQL database rather than a SQLite file.
func IsPostgres(location string) bool {
	return strings.HasPrefix(location, "postgres://") || strings.HasPrefix(location, "postgresql://")
}

// connections bounds the pool. One of them is the writer's.
const connections = 8

func connect(ctx context.Context, location string) (*sql.DB, dialect, error) {
	open := openSQLite
	if IsPostgres(location) {
		open = openPostgres
	}
	db, d, err := open(location)
	if err != nil {
		return nil, d, fmt.Errorf("cannot open the store: %w", err)
	}
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	if err := db.PingContext(ctx); err != nil {
		return nil, d, errors.Join(fmt.Errorf("cannot open the store: %w", err), db.Close())
	}
	return db, d, nil
}

func openSQLite(file string) (*sql.DB, dialect, error) {
	d := dialect{
		name:  goose.DialectSQLite3,
		begin: "BEGIN IMMEDIATE",
		// Readers keep the default of 2 MB. Each write makes them drop their caches, and a full one of this size takes milliseconds to drop.
		forWriter: "PRAGMA cache_size = -16384",
		types:     strings.NewReplacer("{{name}}", "TEXT", "{{bytes}}", "BLOB", "{{rowid}}", "INTEGER", "{{clustered}}", "WITHOUT ROWID"),
	}
	if err := refuseMoved(file); err != nil {
		return nil, d, err
	}
	// SQLite would make the file readable by all, and gives its journal the same mode.
	f, err := os.OpenFile(file, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, d, err
	}
	if err := f.Close(); err != nil {
		return nil, d, err
	}
	db, err := sql.Open("sqlite", sqliteURL(file, url.Values{"_pragma": {
		"busy_timeout(10000)", "journal_mode(WAL)", "synchronous(FULL)", "journal_size_limit(268435456)",
		"temp_store(MEMORY)",        // An insert of several rows keeps a journal of its own, which would go to a file.
		"wal_autocheckpoint(50000)", // Store.checkpoint comes first. Under steady load, only this lets the journal start over.
	}}))
	return db, d, err
}

func sqliteURL(file string, options url.Values) string {
	return "file:" + (&url.URL{Path: filepath.ToSlash(file)}).EscapedPath() + "?" + options.Encode()
}

// postgresPatience is how long PostgreSQL lets a silent node keep the write lock.
const postgresPatience = 5 * time.Second

func postgresConfig(location string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(location)
	if err != nil {
		return nil, errors.New("the PostgreSQL URL is malformed") // The parser's own text may quote the password.
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = postgresPatience
	}
	// Of several hosts only the primary will do, whatever the URL asks for.
	config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	config.AfterConnect = setUpSession
	return config, nil
}

// setUpSession declares the node's format to the fence, and has the server end the session of a node that stops
// between two statements, or stops reading an answer. PgBouncer would refuse these settings as startup parameters.
// It also turns off compiling and parallel workers: when PostgreSQL overestimates a range of paths, they add tens of milliseconds to a short read.
func setUpSession(ctx context.Context, conn *pgconn.PgConn) error {
	scripts, err := migrations()
	if err != nil {
		return err
	}
	return within(ctx, postgresPatience, func(ctx context.Context) error {
		return conn.Exec(ctx, fmt.Sprintf("SET jit = off; SET max_parallel_workers_per_gather = 0; "+
			"SET %s = %d; SET idle_in_transaction_session_timeout = %d; SET tcp_user_timeout = %[3]d",
			formatSetting, len(scripts), postgresPatience.Milliseconds())).Close()
	})
}

func openPostgres(location string) (*sql.DB, dialect, error) {
	d := dialect{
		name:   goose.DialectPostgres,
		shared: true,
		begin:  "BEGIN ISOLATION LEVEL READ COMMITTED",
		// Subtrees are ranges of paths, so names must sort by their bytes.
		types: strings.NewReplacer("{{name}}", `TEXT COLLATE "C"`, "{{bytes}}", "BYTEA", "{{rowid}}", "BIGINT", "{{clustered}}", ""),
	}
	config, err := postgresConfig(location)
	if err != nil {
		return nil, d, err
	}
	return stdlib.OpenDB(*config), d, nil
}

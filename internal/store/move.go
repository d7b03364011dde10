package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// Move copies a SQLite store, whole, into a PostgreSQL database that holds no store yet, in one transaction.
// No server may be using either. The file stays, and is marked so that it cannot be opened again.
func Move(ctx context.Context, sqliteFile, postgresURL string) error {
	if !IsPostgres(postgresURL) {
		return errors.New("a store moves to a postgres:// URL")
	}
	if err := requireFile(sqliteFile); err != nil {
		return err
	}
	from, err := Open(ctx, sqliteFile, nil)
	if err != nil {
		return err
	}
	defer from.Close()
	if err := from.settleAll(ctx); err != nil { // Nothing may write while the tables are copied.
		return err
	}
	var tables []string
	if err := from.read(ctx, `SELECT name FROM sqlite_schema
		WHERE type = 'table' AND name NOT LIKE 'sqlite%' AND name NOT LIKE 'goose%' ORDER BY name`, nil, column(&tables)); err != nil {
		return err
	}
	to, err := connectMigrated(ctx, postgresURL)
	if err != nil {
		return err
	}
	defer to.Close(context.WithoutCancel(ctx))
	return markOnceMoved(sqliteFile, to.Config(), func() error {
		return pgx.BeginFunc(ctx, to, func(tx pgx.Tx) error { return copyTables(ctx, from.db, tx, tables) })
	})
}

func copyTables(ctx context.Context, from *sql.DB, to pgx.Tx, tables []string) error {
	// The transaction waits while SQLite counts a large table.
	if _, err := to.Exec(ctx, "SET LOCAL idle_in_transaction_session_timeout = 0"); err != nil {
		return err
	}
	if err := takeEmpty(ctx, to, tables); err != nil {
		return err
	}
	for _, table := range tables {
		if err := copyTable(ctx, from, to, table); err != nil {
			return fmt.Errorf("cannot move the table %s, so nothing was moved: %w", table, err)
		}
	}
	return nil
}

func connectMigrated(ctx context.Context, postgresURL string) (*pgx.Conn, error) {
	db, d, err := connect(ctx, postgresURL)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(migrate(ctx, db, d), db.Close()); err != nil {
		return nil, err
	}
	config, err := postgresConfig(postgresURL)
	if err != nil {
		return nil, err
	}
	return pgx.ConnectConfig(ctx, config)
}

// takeEmpty locks out every other writer, requires that the database is as the migrations left it, and removes their one row.
func takeEmpty(ctx context.Context, tx pgx.Tx, tables []string) error {
	if _, err := tx.Exec(ctx, "LOCK TABLE counters; DELETE FROM counters WHERE writes = 0"); err != nil {
		return err
	}
	for _, table := range tables {
		var used bool
		if err := tx.QueryRow(ctx, "SELECT EXISTS (SELECT 1 FROM "+pgx.Identifier{table}.Sanitize()+")").Scan(&used); err != nil {
			return err
		}
		if used {
			return errors.New("the PostgreSQL database already holds a store; move into an empty one")
		}
	}
	return nil
}

func copyTable(ctx context.Context, from *sql.DB, to pgx.Tx, table string) error {
	name := pgx.Identifier{table}
	rows, err := from.QueryContext(ctx, "SELECT * FROM "+name.Sanitize())
	if err != nil {
		return err
	}
	defer rows.Close()
	types, err := rows.ColumnTypes()
	if err != nil {
		return err
	}
	columns, values, pointers := make([]string, len(types)), make(row, len(types)), make(row, len(types))
	for n, t := range types {
		columns[n], pointers[n] = t.Name(), &values[n]
	}
	if _, err := to.CopyFrom(ctx, pgx.Identifier{postgresTable(table)}, columns, pgx.CopyFromFunc(func() (row, error) {
		if !rows.Next() {
			return nil, rows.Err()
		}
		err := rows.Scan(pointers...)
		for n, value := range values {
			if blob, ok := value.([]byte); ok && blob == nil { // PostgreSQL would take an empty blob for NULL.
				values[n] = []byte{}
			}
		}
		return values, err
	})); err != nil {
		return err
	}
	var had, has int64
	count := "SELECT count(*) FROM " + name.Sanitize()
	if err := errors.Join(from.QueryRowContext(ctx, count).Scan(&had), to.QueryRow(ctx, count).Scan(&has)); err != nil {
		return err
	}
	if had != has {
		return fmt.Errorf("SQLite has %d rows and PostgreSQL %d; is a server still running?", had, has)
	}
	return nil
}

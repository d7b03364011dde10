package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// row is one value a column, as database/sql takes them.
type row = []any

// read runs a query outside the writer, and calls scan for each row.
func (s *Store) read(ctx context.Context, query string, args row, scan func(*sql.Rows) error) error {
	stmt, err := s.prepared(ctx, query)
	if err == nil {
		err = each(ctx, stmt, args, scan)
	}
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	default:
		s.dropIdleConnections()
		return unavailable(err)
	}
}

// dropIdleConnections follows a failure. If the database has restarted, each of them would fail one more caller.
func (s *Store) dropIdleConnections() {
	s.db.SetMaxIdleConns(0)
	s.db.SetMaxIdleConns(connections)
}

func (s *Store) prepared(ctx context.Context, query string) (*sql.Stmt, error) {
	if stmt, ok := s.reads.Load(query); ok {
		return stmt.(*sql.Stmt), nil
	}
	stmt, err := s.db.PrepareContext(ctx, s.dialect.bind(query))
	if err != nil {
		return nil, err
	}
	if earlier, raced := s.reads.LoadOrStore(query, stmt); raced {
		return earlier.(*sql.Stmt), stmt.Close()
	}
	return stmt, nil
}

func each(ctx context.Context, stmt *sql.Stmt, args row, scan func(*sql.Rows) error) error {
	rows, err := stmt.QueryContext(ctx, args...)
	if err != nil {
		return err
	}
	for err == nil && rows.Next() {
		err = scan(rows)
	}
	return errors.Join(err, rows.Err(), rows.Close())
}

// unionOf returns a query that runs another so many times, each with arguments of its own.
func unionOf(query string, times int) string {
	return query + strings.Repeat(" UNION ALL "+query, times-1)
}

// into returns a scan function that fills the given variables.
func into(columns ...any) func(*sql.Rows) error {
	return func(rows *sql.Rows) error { return rows.Scan(columns...) }
}

// record scans a JSON column into a value.
type record[T any] struct{ value *T }

func (r record[T]) Scan(column any) error {
	switch text := column.(type) {
	case string:
		return json.Unmarshal([]byte(text), r.value)
	case []byte:
		return json.Unmarshal(text, r.value)
	}
	return fmt.Errorf("a record is stored as %T", column)
}

// records returns a scan function that appends the JSON of a query's only column to list.
func records[T any](list *[]*T) func(*sql.Rows) error {
	return func(rows *sql.Rows) error {
		value := new(T)
		*list = append(*list, value)
		return rows.Scan(record[T]{value})
	}
}

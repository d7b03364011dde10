package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"slices"
	"strings"
	"time"
)

// session is the writer's connection. It begins a transaction at the first statement, and panics
// with a databaseError when one fails.
type session struct {
	db         *sql.DB
	dialect    dialect
	conn       *sql.Conn
	statements map[string]*sql.Stmt
	open       bool
	wrote      bool
}

// statementTimeout ends the wait for a PostgreSQL that the network has cut off.
const statementTimeout = 20 * time.Second

func (c *session) context() (context.Context, context.CancelFunc) {
	if c.dialect.shared {
		return context.WithTimeout(context.Background(), statementTimeout)
	}
	return context.Background(), func() {} // The SQLite driver starts a goroutine for any context that can end.
}

func (c *session) prepare(ctx context.Context, query string) *sql.Stmt {
	var err error
	if c.conn == nil {
		c.conn, err = c.db.Conn(ctx)
		must(err)
		c.statements = map[string]*sql.Stmt{}
		if c.dialect.forWriter != "" {
			_, err = c.conn.ExecContext(ctx, c.dialect.forWriter)
			must(err)
		}
	}
	if !c.open {
		c.open = true
		_, err = c.prepare(ctx, c.dialect.begin).ExecContext(ctx)
		must(err)
	}
	if c.statements[query] == nil {
		stmt, err := c.conn.PrepareContext(ctx, c.dialect.bind(query))
		must(err)
		c.statements[query] = stmt
	}
	return c.statements[query]
}

// exec runs a statement and returns the number of rows that it changed.
func (c *session) exec(query string, args ...any) int64 {
	ctx, cancel := c.context()
	defer cancel()
	result, err := c.prepare(ctx, query).ExecContext(ctx, args...)
	must(err)
	c.wrote = true
	changed, err := result.RowsAffected()
	must(err)
	return changed
}

func (c *session) query(query string, args row, scan func(*sql.Rows) error) {
	ctx, cancel := c.context()
	defer cancel()
	must(each(ctx, c.prepare(ctx, query), args, scan))
}

// insert writes rows with few statements, of few shapes, so that each is prepared once.
func (c *session) insert(head, tail string, rows []row) {
	if len(rows) == 0 {
		return
	}
	values := "(?" + strings.Repeat(",?", len(rows[0])-1) + ")"
	for _, size := range []int{32, 4, 1} {
		if len(rows) < size {
			continue
		}
		query := head + " VALUES " + values + strings.Repeat(","+values, size-1) + " " + tail
		for ; len(rows) >= size; rows = rows[size:] {
			c.exec(query, slices.Concat(rows[:size]...)...)
		}
	}
}

// finish ends the transaction, if one was begun.
func (c *session) finish() {
	switch {
	case c.wrote:
		c.exec("COMMIT")
	case c.open:
		c.exec("ROLLBACK") // Committing a lock alone would wait for PostgreSQL's disk.
	}
	c.open, c.wrote = false, false
}

// discard closes the connection for good, which rolls back whatever it had begun.
func (c *session) discard() {
	if c.conn == nil {
		return
	}
	for _, stmt := range c.statements {
		_ = stmt.Close() // The connection is past use.
	}
	_ = c.conn.Raw(func(any) error { return driver.ErrBadConn }) // It only returns that error.
}

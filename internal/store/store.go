// Package store keeps the truth in SQLite or PostgreSQL: the log, the proposals, the mastership terms, and
// every target's configuration as versioned leaves.
//
// All changes go through Step, which runs an action of package rules atomically and returns once it is on disk.
// Bulk reads go straight to the database and wait for no writer.
package store

import (
	"context"
	"database/sql"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lockstep-config/lockstep/internal/data/memo"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// ErrUnavailable marks every error of the database itself. The operation may or may not have
// taken effect, and can be repeated.
var ErrUnavailable = errors.New("the store is unavailable")

func unavailable(err error) error { return failure.Unavailable.Errorf("%w: %w", ErrUnavailable, err) }

// Store is safe for concurrent use.
type Store struct {
	db      *sql.DB
	dialect dialect
	reads   sync.Map // query text to *sql.Stmt
	jobs    chan *job
	watches watches
	fresh   fresh
	mirror  mirror
	sieves  *memo.Memo
	outages atomic.Int64
	// settling is held by the one caller that works on the backlog.
	settling chan struct{}
	observe  func([]rules.Event)
	audience atomic.Pointer[Audience]

	closing <-chan struct{}
	close   context.CancelFunc
	running sync.WaitGroup
}

// Open opens the store at a postgres:// URL or in a SQLite file, and creates or migrates its tables.
// A SQLite file must have one writing process at a time.
//
// observe, which may be nil, is given the events of this process's writes once they are durable. It must not block.
func Open(ctx context.Context, location string, observe func([]rules.Event)) (*Store, error) {
	db, dialect, err := connect(ctx, location)
	if err != nil {
		return nil, err
	}
	if err := migrate(ctx, db, dialect); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	life, cancel := context.WithCancel(context.WithoutCancel(ctx))
	s := &Store{
		db: db, dialect: dialect, jobs: make(chan *job, maxBatch), sieves: memo.New(sieveBytes, time.Hour), settling: make(chan struct{}, 1),
		observe: observe, closing: life.Done(), close: cancel,
	}
	s.running.Go(s.write)
	s.running.Go(func() { s.keepSettled(life) })
	if dialect.shared {
		s.running.Go(func() { s.listen(life, location) })
	} else {
		s.running.Go(func() { s.checkpoint(life) })
	}
	return s, nil
}

// Shared reports whether other servers may use the same store.
func (s *Store) Shared() bool { return s.dialect.shared }

// Close finishes the write in progress and closes the database.
func (s *Store) Close() error {
	s.close()
	s.running.Wait()
	return s.db.Close()
}

// Ping reports whether the database answers.
func (s *Store) Ping(ctx context.Context) error {
	_, _, err := s.Revisions(ctx)
	return err
}

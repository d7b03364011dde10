package store

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"sync/atomic"
)

// maxBatch bounds the jobs that share one database transaction, and so one fsync.
const maxBatch = 4096

type job struct {
	run   func(*State) error
	taken atomic.Bool // by the writer, or by a caller that gives up
	err   error
	done  chan struct{}
}

var errClosed = unavailable(errors.New("it is closed"))

// Step runs action atomically, after every step before it on any node, and returns once its changes are on disk.
// If action fails, its changes to the records are discarded; SQL of its own, in this package, comes after its last check.
// It must be quick, since all steps run one at a time, and must not keep
// the records that it is given: it copies out what it needs.
func (s *Store) Step(ctx context.Context, action func(*State) error) error {
	j := &job{run: action, done: make(chan struct{})}
	select {
	case s.jobs <- j:
	case <-ctx.Done():
		return ctx.Err()
	case <-s.closing:
		return errClosed
	}
	var err error
	select {
	case <-j.done:
		return j.err
	case <-ctx.Done():
		err = ctx.Err()
	case <-s.closing:
		err = errClosed
	}
	if j.taken.CompareAndSwap(false, true) {
		return err
	}
	<-j.done
	return j.err
}

// write runs the jobs that are waiting as one database transaction, again and again.
func (s *Store) write() {
	state := newState(s)
	defer func() { state.sql.discard() }()
	attempt := func(work func(*State)) error {
		err := catch(func() { work(state) })
		if err != nil {
			state.sql.discard()
			s.dropIdleConnections()
			s.outages.Add(1)
			state = newState(s)
		}
		return err
	}
	for {
		taken, open := s.takeBatch()
		if !open {
			return
		}
		// A connection that the database has closed since the last batch shows it at once, before any job has run.
		stale := state.sql.conn != nil
		err := attempt((*State).beginBatch)
		if err != nil && stale {
			err = attempt((*State).beginBatch)
		}
		if err == nil {
			err = attempt(func(state *State) { s.runBatch(state, taken) })
		}
		for _, j := range taken {
			if err != nil {
				j.err = err
			}
			close(j.done)
		}
	}
}

// takeBatch waits for a job, and returns all that are waiting and still wanted, unless the store is closing.
func (s *Store) takeBatch() (taken []*job, open bool) {
	var batch []*job
	select {
	case j := <-s.jobs:
		batch = append(batch, j)
	case <-s.closing:
		return nil, false
	}
	runtime.Gosched() // On a busy node, this lets more jobs share the commit. On an idle one it costs nothing.
	for len(batch) < maxBatch && len(s.jobs) > 0 {
		batch = append(batch, <-s.jobs)
	}
	return slices.DeleteFunc(batch, func(j *job) bool { return !j.taken.CompareAndSwap(false, true) }), true
}

// databaseError carries a failed statement out through the rules, which know no errors of I/O.
type databaseError struct{ err error }

func must(err error) {
	if err != nil {
		panic(databaseError{err})
	}
}

func catch(work func()) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case databaseError:
			err = unavailable(cause.err)
		default:
			err = fmt.Errorf("bug in a store step: %v\n%s", cause, debug.Stack())
		}
	}()
	work()
	return nil
}

func (s *Store) runBatch(state *State, batch []*job) {
	for _, j := range batch {
		j.err = state.step(j.run)
	}
	topics, events := state.endBatch()
	s.watches.wake(topics)
	if s.observe != nil && len(events) > 0 {
		s.observe(events)
	}
}

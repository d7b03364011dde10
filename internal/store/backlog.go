package store

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// A commit is whole and durable once its diff is in the table commits. The tables leaves and versions only arrange
// the commits by path, and writing a row for each of a million leaves would hold up every other step for seconds.
// So a large commit goes on the backlog, and reaches those tables in small steps. Whoever reads them calls settle first.
const (
	// maxDirect bounds the leaves that a step writes itself, except that a diff of up to minDeferred is not worth deferring.
	maxDirect   = 4096
	minDeferred = 32
	// backlogStep is how many leaves one step of the backlog writes.
	backlogStep = 1024
)

const onBacklog Topic = "backlog"

// deferred is a row of the backlog, with its commit.
type deferred struct {
	target   change.Target
	revision rules.Revision
	by       rules.Author
	done     int
	packed   []byte
}

const selectOldestDeferred = `SELECT b.revision, c.idx, b.restores, b.done, c.diff FROM backlog b
	JOIN commits c ON c.target = b.target AND c.revision = b.revision WHERE b.target = ? ORDER BY b.revision LIMIT 1`

func (d *deferred) scan(rows *sql.Rows) error {
	return rows.Scan(&d.revision, &d.by.Index, &d.by.Restores, &d.done, &d.packed)
}

// errOvertaken says that somebody else has worked on the same row of the backlog.
var errOvertaken = errors.New("overtaken")

// finish has run carry out the steps that write what is left of the commit, one after the other.
func (d *deferred) finish(run func(func(*State) error) error) error {
	var part leaf.Diff
	write := func(last bool) error {
		return run(func(s *State) error {
			query, args := "UPDATE backlog SET done = ?", row{d.done + len(part)}
			if last {
				query, args = "DELETE FROM backlog", nil
			}
			if s.sql.exec(query+" WHERE target = ? AND revision = ? AND done = ?", append(args, string(d.target), int64(d.revision), d.done)...) == 0 {
				return errOvertaken
			}
			rows := leafWriter{State: s, revision: d.revision}
			for _, e := range part {
				rows.add(d.target, e, d.by)
			}
			rows.flush()
			return nil
		})
	}
	skip := d.done
	for e, err := range unpack(d.packed) {
		if err != nil {
			return unavailable(err)
		}
		if skip--; skip >= 0 {
			continue
		}
		if len(part) == backlogStep {
			if err := write(false); err != nil {
				return err
			}
			d.done, part = d.done+len(part), part[:0]
		}
		part = append(part, e)
	}
	return write(true)
}

// drain works off a target's whole backlog within this step.
func (s *State) drain(target change.Target) {
	for {
		d := deferred{target: target}
		if s.sql.query(selectOldestDeferred, row{string(target)}, d.scan); d.revision == 0 {
			return
		}
		must(d.finish(func(step func(*State) error) error { return step(s) }))
	}
}

// settle returns once the tables leaves and versions hold a target's commits up to a revision, which it returns:
// in place of Latest, the one that is the latest. A later commit may be there in part, so a read names that revision.
// It does the work itself, and so depends on no other node.
func (s *Store) settle(ctx context.Context, target change.Target, at rules.Revision) (rules.Revision, error) {
	for {
		var latest, oldest rules.Revision
		err := s.read(ctx, "SELECT revision, COALESCE((SELECT min(b.revision) FROM backlog b WHERE b.target = ?), 0) FROM counters",
			row{string(target)}, into(&latest, &oldest))
		if at == Latest {
			at = latest
		}
		if err != nil || oldest == 0 || oldest > at {
			return at, err
		}
		if err := s.finishOldest(ctx, target); err != nil {
			return at, err
		}
	}
}

// readLatest is read, for a query of a target's leaves or versions that names no revision.
// It may see a part of a large commit that comes just as it starts, so no change is worked out from it.
func (s *Store) readLatest(ctx context.Context, target change.Target, query string, args row, scan func(*sql.Rows) error) error {
	if _, err := s.settle(ctx, target, Latest); err != nil {
		return err
	}
	return s.read(ctx, query, args, scan)
}

func (s *Store) finishOldest(ctx context.Context, target change.Target) error {
	select {
	case s.settling <- struct{}{}:
		defer func() { <-s.settling }()
	case <-ctx.Done():
		return ctx.Err()
	}
	d := deferred{target: target}
	if err := s.read(ctx, selectOldestDeferred, row{string(target)}, d.scan); err != nil || d.revision == 0 {
		return err
	}
	if err := d.finish(func(step func(*State) error) error { return s.Step(ctx, step) }); !errors.Is(err, errOvertaken) {
		return err
	}
	return nil
}

const selectBacklogged = "SELECT DISTINCT target FROM backlog"

func (s *Store) settleAll(ctx context.Context) error {
	var targets []change.Target
	err := s.read(ctx, selectBacklogged, nil, column(&targets))
	for n := 0; n < len(targets) && err == nil; n++ {
		_, err = s.settle(ctx, targets[n], Latest)
	}
	return err
}

// keepSettled works off the backlog until ctx ends, so that a reader seldom has to.
func (s *Store) keepSettled(ctx context.Context) {
	news := s.Watch(onBacklog)
	defer news.Close()
	for {
		var again <-chan time.Time
		if s.settleAll(ctx) != nil { // The store's trouble is reported by the lease, and to every caller.
			again = time.After(time.Second)
		}
		select {
		case <-news.C:
		case <-again:
		case <-ctx.Done():
			return
		}
	}
}

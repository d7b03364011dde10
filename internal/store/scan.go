package store

import (
	"context"
	"database/sql"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/memo"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store/sieve"
)

// Subject is a target whose leaves are read a page at a time.
type Subject struct {
	Name change.Target
	// Secrets tells the values that a search need not find.
	Secrets sieve.Secrets
}

// scan is a read of the table leaves that may want few of the rows which it goes through.
type scan struct {
	Subject
	// at is the latest revision that it looks at.
	at     rules.Revision
	wanted sieve.Test
	limit  int
	// sieve is nil until a scan has needed it. The next one for the same subject and revision can start with it.
	sieve *sieve.Sieve
	// read runs a query on the rows l of a FROM clause with its arguments, and returns how many have been found so far.
	read func(from string, args row) (int, error)
}

const (
	inSpan = " FROM leaves WHERE target = ? AND path >= ? AND path < ?"
	// plainLeaves is how far a scan goes before it asks the target's sieve. So only a large target has one, and only once a read needs it.
	plainLeaves = 1000
	// stretchesAtOnce is how many of a sieve's stretches one query reads. A shorter list is filled up, so that the query is prepared once.
	stretchesAtOnce = 8
)

var inStretches = " FROM (" + unionOf("SELECT *"+inSpan, stretchesAtOnce) + ") l"

// scan reads a span until the limit is reached.
func (s *Store) scan(ctx context.Context, c *scan, span Span) (err error) {
	found := 0
	if c.sieve == nil {
		args := row{string(c.Name), string(span.From), string(span.Below), plainLeaves}
		if found, err = c.read(" FROM (SELECT *"+inSpan+" ORDER BY path LIMIT ?) l", args); err != nil || found == c.limit {
			return err
		}
		span.From = span.Below
		if err := s.read(ctx, "SELECT path"+inSpan+" ORDER BY path LIMIT 1 OFFSET ?", args, into(&span.From)); err != nil || span.Empty() {
			return err
		}
		if c.sieve, err = s.sieve(ctx, c.Subject, c.at); err != nil {
			return err
		}
	}
	for found < c.limit && err == nil && !span.Empty() {
		args, leaves, before := slices.Repeat(row{string(c.Name), "", ""}, stretchesAtOnce), 0, found
		n := 0
		for stretch := range c.sieve.Sift(span.From, span.Below, c.wanted) {
			args[3*n+1], args[3*n+2], span.From, leaves = string(stretch.From), string(stretch.Below), stretch.Below, leaves+stretch.Leaves
			if n++; n == stretchesAtOnce {
				break
			}
		}
		if n == 0 {
			break
		}
		if found, err = c.read(inStretches, args); err == nil && found == before {
			err = effort.Spend(ctx, leaves) // The limit bounds the queries that yield something.
		}
	}
	return err
}

// sieveBytes bounds the sieves that a node keeps. One takes about 2 MB for 100,000 leaves.
const sieveBytes = 64 << 20

// sieve returns one that reaches a revision.
func (s *Store) sieve(ctx context.Context, of Subject, at rules.Revision) (*sieve.Sieve, error) {
	type version struct {
		Edition
		sieve.Secrets
	}
	edition, err := s.Edition(ctx)
	if err != nil {
		return nil, err
	}
	key := memo.Key{Question: string(of.Name), Version: version{edition, of.Secrets}}
	kept, found := memo.Find[*sieve.Sieve](s.sieves, key)
	if found && kept.Revision >= at {
		return kept, nil
	}
	if at, err = s.settle(ctx, of.Name, Latest); err != nil {
		return nil, err
	}
	if found {
		kept, err = s.advance(ctx, of.Name, kept, at)
	}
	if !found || failure.Pruned.Is(err) {
		if err = effort.Unbounded(ctx); err == nil {
			kept, err = sieve.New(at, of.Secrets, s.versionsUpTo(ctx, of.Name, at))
		}
	}
	if err != nil {
		return nil, err
	}
	memo.Keep(s.sieves, key, kept, kept.Bytes())
	return kept, nil
}

func (s *Store) advance(ctx context.Context, name change.Target, earlier *sieve.Sieve, to rules.Revision) (*sieve.Sieve, error) {
	if err := s.weighHistory(ctx, name, earlier.Revision, to); err != nil {
		return nil, err
	}
	update := earlier.Update()
	for c, err := range s.History(ctx, name, earlier.Revision) {
		if err != nil {
			return nil, err
		} else if c.Revision > to {
			break
		}
		update.Add(c.Revision, c.Diff)
	}
	return update.Finish(to, s.versionsUpTo(ctx, name, to))
}

func (s *Store) versionsUpTo(ctx context.Context, name change.Target, at rules.Revision) sieve.Versions {
	return func(from, below leaf.Path, each func(leaf.Leaf, rules.Revision)) error {
		return s.read(ctx, "SELECT path, value, revision FROM versions WHERE target = ? AND path >= ? AND path < ? AND revision <= ? ORDER BY path, revision",
			row{string(name), string(from), string(below), int64(at)}, func(rows *sql.Rows) error {
				var path, value string
				var revision int64
				err := rows.Scan(&path, &value, &revision)
				each(leaf.Leaf{Path: leaf.Path(path), Value: leaf.Value(value)}, rules.Revision(revision))
				return err
			})
	}
}

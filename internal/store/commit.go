package store

import (
	"cmp"
	"context"
	"database/sql"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

type write struct {
	diff leaf.Diff
	by   rules.Author
}

// writeLeaves stores the net effect of a step's writes as one new revision.
func (s *State) writeLeaves() {
	if len(s.current.writes) == 0 {
		return
	}
	var backlogged []change.Target
	s.sql.query(selectBacklogged, nil, column(&backlogged))
	revision, direct := s.counters.revision, 0
	leaves := leafWriter{State: s, revision: revision}
	var commits, backlog []row
	for _, target := range slices.Sorted(maps.Keys(s.current.writes)) {
		writes := s.current.writes[target]
		net, authors := combine(writes)
		last, behind := writes[len(writes)-1].by, slices.Contains(backlogged, target)
		commits = append(commits, row{string(target), int64(revision), int64(last.Index), s.now.UnixNano(), packDiff(net)})
		s.announce(OnCommit(target))
		if authors == nil && (behind || len(net) > max(maxDirect-direct, minDeferred)) {
			backlog = append(backlog, row{string(target), int64(revision), int64(last.Restores), 0})
			s.announce(onBacklog)
			continue
		}
		if direct += len(net); behind {
			s.drain(target)
		}
		for _, e := range net {
			by, earlier := authors[e.Path]
			if !earlier {
				by = last
			}
			leaves.add(target, e, by)
		}
	}
	leaves.flush()
	s.sql.insert("INSERT INTO commits (target, revision, idx, committed, diff)", "", commits)
	s.sql.insert("INSERT INTO backlog (target, revision, restores, done)", "", backlog)
}

// leafWriter writes one revision to the tables leaves and versions.
type leafWriter struct {
	*State
	revision rules.Revision
	rows     []row
}

func (w *leafWriter) add(target change.Target, e leaf.Edit, by rules.Author) {
	if len(w.rows) == backlogStep {
		w.flush()
	}
	w.rows = append(w.rows, row{string(target), string(e.Path), int64(w.revision), int64(w.blame(target, e, by)), string(e.New)})
}

func (w *leafWriter) flush() {
	const columns = "(target, path, revision, idx, value)"
	w.sql.insert("INSERT INTO versions "+columns, "", w.rows)
	w.sql.insert("INSERT INTO leaves "+columns,
		"ON CONFLICT (target, path) DO UPDATE SET revision = excluded.revision, idx = excluded.idx, value = excluded.value", w.rows)
	w.rows = w.rows[:0]
}

// combine returns the net diff of writes and, if there are several, who wrote each path last.
func combine(writes []write) (leaf.Diff, map[leaf.Path]rules.Author) {
	if len(writes) == 1 {
		return writes[0].diff, nil
	}
	diffs := make([]leaf.Diff, len(writes))
	authors := map[leaf.Path]rules.Author{}
	for n, w := range writes {
		diffs[n] = w.diff
		for _, e := range w.diff {
			authors[e.Path] = w.by
		}
	}
	return leaf.Compose(diffs), authors
}

func (s *State) blame(target change.Target, e leaf.Edit, by rules.Author) rules.Index {
	if by.Restores == 0 || e.New == leaf.Absent {
		return by.Index
	}
	var earlier rules.Index
	s.sql.query("SELECT idx FROM versions WHERE target = ? AND path = ? AND revision < ? ORDER BY revision DESC LIMIT 1",
		row{string(target), string(e.Path), int64(by.Restores)}, into(&earlier))
	return earlier
}

// Commit is what one revision did to one target.
type Commit struct {
	Revision rules.Revision
	// Index is the transaction that was committed or taken back; zero for a baseline.
	Index rules.Index
	Time  time.Time
	Diff  leaf.Diff
	// Claims holds what the transaction wrote without changing it.
	Claims []rules.Claim
	// Along holds the ignored leaves that went or returned with its entries.
	Along leaf.Diff
}

func (s *Store) commits(ctx context.Context, target change.Target, after rules.Revision, limit int) ([]Commit, error) {
	var commits []Commit
	err := s.read(ctx, `SELECT c.revision, c.idx, c.committed, c.diff, d.scopes, d.along
		FROM commits c LEFT JOIN diffs d ON d.idx = c.idx AND d.target = c.target
		WHERE c.target = ? AND c.revision > ? ORDER BY c.revision LIMIT ?`,
		row{string(target), int64(after), limit}, func(rows *sql.Rows) error {
			var c Commit
			var nanos int64
			err := rows.Scan(&c.Revision, &c.Index, &nanos, packedDiff{&c.Diff}, packedClaims{&c.Claims}, packedDiff{&c.Along})
			c.Time = time.Unix(0, nanos)
			commits = append(commits, c)
			return err
		})
	if err != nil {
		return nil, err
	}
	return commits, s.checkHorizon(ctx, after)
}

// historyPage is how many commits History reads at once.
const historyPage = 256

// bytesPerEdit is about what one takes in a packed diff.
const bytesPerEdit = 25

// weighHistory spends the effort of composing a target's commits from one revision to another.
func (s *Store) weighHistory(ctx context.Context, target change.Target, from, to rules.Revision) error {
	if !effort.Limited(ctx) {
		return nil
	}
	var count, bytes int
	var last rules.Revision
	err := s.read(ctx, `SELECT count(*), COALESCE(sum(size), 0), COALESCE(max(revision), 0) FROM (
		SELECT revision, length(diff) AS size FROM commits WHERE target = ? AND revision > ? ORDER BY revision LIMIT ?) x`,
		row{string(target), int64(from), historyPage}, into(&count, &bytes, &last))
	if err == nil && count == historyPage && last < to {
		return effort.Unbounded(ctx)
	}
	return cmp.Or(err, effort.Spend(ctx, bytes/bytesPerEdit))
}

// History yields all of a target's commits after a revision, oldest first. An error is the last thing it yields.
func (s *Store) History(ctx context.Context, target change.Target, after rules.Revision) iter.Seq2[Commit, error] {
	return func(yield func(Commit, error) bool) {
		for {
			commits, err := s.commits(ctx, target, after, historyPage)
			if err != nil {
				yield(Commit{}, err)
				return
			}
			for _, c := range commits {
				if after = c.Revision; !yield(c, nil) {
					return
				}
			}
			if len(commits) < historyPage {
				return
			}
		}
	}
}

// Between returns the net change of a target's configuration from one revision to a later one.
// It costs what was committed between them.
func (s *Store) Between(ctx context.Context, target change.Target, from, to rules.Revision) (leaf.Diff, error) {
	return compose(s.History(ctx, target, from), to)
}

func compose(commits iter.Seq2[Commit, error], to rules.Revision) (leaf.Diff, error) {
	var diffs []leaf.Diff
	for c, err := range commits {
		if err != nil {
			return nil, err
		}
		if c.Revision > to {
			break
		}
		diffs = append(diffs, c.Diff)
	}
	return leaf.Compose(diffs), nil
}

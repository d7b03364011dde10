package store

import (
	"context"
	"database/sql"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
)

// OnCandidates changes when a candidate begins, writes, waits or ends.
const OnCandidates Topic = "candidates"

// Candidates is the mvcc.State of a step. It writes through, so nothing of it is undone.
type Candidates struct{ *State }

var _ mvcc.State = Candidates{}

// StepCandidates runs action as Step does, except that what it has changed stands even if it fails.
func (s *Store) StepCandidates(ctx context.Context, action func(Candidates) error) error {
	var verdict error
	if err := s.Step(ctx, func(state *State) error {
		verdict = action(Candidates{state})
		return nil
	}); err != nil {
		return err
	}
	return verdict
}

const selectCandidate = "SELECT record FROM candidates WHERE id = ?"

func only(found []*mvcc.Candidate) *mvcc.Candidate {
	if len(found) == 0 {
		return nil
	}
	return found[0]
}

// Candidate implements mvcc.State.
func (s Candidates) Candidate(id string) *mvcc.Candidate {
	var found []*mvcc.Candidate
	s.sql.query(selectCandidate, row{id}, records(&found))
	return only(found)
}

// Census returns how many candidates are unfinished, and the number that the next one takes.
func (s Candidates) Census() (unfinished int, next int64) {
	s.sql.query("SELECT (SELECT count(*) FROM candidates WHERE ended = 0), (SELECT COALESCE(max(number), 0) + 1 FROM candidates)",
		nil, into(&unfinished, &next))
	return unfinished, next
}

// Save implements mvcc.State.
func (s Candidates) Save(c *mvcc.Candidate) {
	var ended int64
	if c.Status.Ended() {
		ended = c.Ended.UnixNano()
	}
	s.sql.exec(`INSERT INTO candidates (id, number, ended, record) VALUES (?, ?, ?, ?)
		ON CONFLICT (id) DO UPDATE SET ended = excluded.ended, record = excluded.record`, c.ID, c.Number, ended, encode(c))
}

// Forget removes a few of the candidates that ended before a time.
func (s Candidates) Forget(before time.Time) {
	s.sql.exec("DELETE FROM candidates WHERE id IN (SELECT id FROM candidates WHERE ended > 0 AND ended < ? LIMIT 16)", before.UnixNano())
}

// Wake implements mvcc.State.
func (s Candidates) Wake() { s.announce(OnCandidates) }

// Locks implements mvcc.State.
func (s Candidates) Locks(except string, target change.Target, under leaf.Path) []mvcc.Lock {
	var locks []mvcc.Lock
	within := func(from, below string) {
		s.sql.query(`SELECT candidate, path FROM candidate_locks
			WHERE target = ? AND path >= ? AND path < ? AND candidate <> ? ORDER BY path, candidate`,
			row{string(target), from, below, except}, func(rows *sql.Rows) error {
				var l mvcc.Lock
				err := rows.Scan(&l.Candidate, &l.Path)
				locks = append(locks, l)
				return err
			})
	}
	for end := range len(under) {
		if under[end] == '/' || under[end] == '[' {
			above := string(under[:max(1, end)])
			within(above, above+"\x01")
		}
	}
	within(subtree(under))
	return locks
}

// Lock implements mvcc.State.
func (s Candidates) Lock(id string, target change.Target, paths []leaf.Path) {
	rows := make([]row, len(paths))
	for n, p := range paths {
		rows[n] = row{string(target), string(p), id}
	}
	s.sql.insert("INSERT INTO candidate_locks (target, path, candidate)", "ON CONFLICT DO NOTHING", rows)
}

// AddWrite records a candidate's latest write to a target: the JSON of its change, and what that did to what the candidate read.
func (s Candidates) AddWrite(c *mvcc.Candidate, target change.Target, body []byte, diff leaf.Diff) {
	s.sql.exec("INSERT INTO candidate_writes (candidate, target, seq, body) VALUES (?, ?, ?, ?)", c.ID, string(target), c.Written.Count, body)
	rows := make([]row, len(diff))
	for n, e := range diff {
		rows[n] = row{c.ID, string(target), string(e.Path), string(e.Old), string(e.New)}
	}
	s.sql.insert("INSERT INTO candidate_edits (candidate, target, path, old_value, new_value)",
		"ON CONFLICT (candidate, target, path) DO UPDATE SET new_value = excluded.new_value", rows)
}

// Release implements mvcc.State.
func (s Candidates) Release(id string) {
	for _, table := range []string{"candidate_locks", "candidate_writes", "candidate_edits"} {
		s.sql.exec("DELETE FROM "+table+" WHERE candidate = ?", id)
	}
}

// Submitted reports whether a request is stored under this ID.
func (s *State) Submitted(id string) bool {
	var count int
	s.sql.query("SELECT count(*) FROM submissions WHERE id = ?", row{id}, into(&count))
	return count > 0
}

// Withdraw removes a request unless it is in the log. Initialize looks for it in the step that logs it.
func (s *State) Withdraw(id string) {
	if s.ByID(id) == nil {
		s.sql.exec("DELETE FROM submissions WHERE id = ? AND NOT EXISTS (SELECT 1 FROM rollouts WHERE name = ? AND ended = 0)", id, id)
	}
}

// Candidate returns a candidate as it was last saved, or nil.
func (s *Store) Candidate(ctx context.Context, id string) (*mvcc.Candidate, error) {
	var found []*mvcc.Candidate
	err := s.read(ctx, selectCandidate, row{id}, records(&found))
	return only(found), err
}

// UnfinishedCandidates returns the candidates that hold a snapshot, oldest first, and ends those whose time has come.
func (s *Store) UnfinishedCandidates(ctx context.Context) ([]*mvcc.Candidate, error) {
	var saved, unfinished []*mvcc.Candidate
	if err := s.read(ctx, "SELECT record FROM candidates WHERE ended = 0 ORDER BY number", nil, records(&saved)); err != nil {
		return nil, err
	}
	for _, c := range saved {
		if c.Status != mvcc.Open || !time.Now().Before(c.Expires) {
			if err := s.StepCandidates(ctx, func(st Candidates) error {
				c = mvcc.Load(st, c.ID)
				return nil
			}); err != nil {
				return nil, err
			}
		}
		if c != nil && !c.Status.Ended() {
			unfinished = append(unfinished, c)
		}
	}
	return unfinished, nil
}

// CandidateWrites returns the first count writes of a candidate, as far as they concern a target, oldest first.
func (s *Store) CandidateWrites(ctx context.Context, id string, target change.Target, count int) ([]*change.Change, error) {
	var writes []*change.Change
	err := s.read(ctx, "SELECT body FROM candidate_writes WHERE candidate = ? AND target = ? AND seq <= ? ORDER BY seq",
		row{id, string(target), count}, records(&writes))
	return writes, err
}

// CandidateEdits returns what a candidate's writes do to its snapshot of a target, at or beneath a path.
func (s *Store) CandidateEdits(ctx context.Context, id string, target change.Target, under leaf.Path) (leaf.Diff, error) {
	from, below := subtree(under)
	var diff leaf.Diff
	err := s.read(ctx, `SELECT path, old_value, new_value FROM candidate_edits
		WHERE candidate = ? AND target = ? AND path >= ? AND path < ? AND old_value <> new_value ORDER BY path`,
		row{id, string(target), from, below}, func(rows *sql.Rows) error {
			var e leaf.Edit
			err := rows.Scan(&e.Path, &e.Old, &e.New)
			if under.Contains(e.Path) {
				diff = append(diff, e)
			}
			return err
		})
	return diff, err
}

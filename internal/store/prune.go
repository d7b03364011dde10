package store

import (
	"context"
	"database/sql"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// pruneStep bounds the leaves, or the records, that one step of pruning deals with. Other writers go between steps.
const pruneStep = 128

// horizonAt completes RevisionAt, given the latest commit before that time which is still stored.
func (s *Store) horizonAt(ctx context.Context, at time.Time, stored rules.Revision) (rules.Revision, error) {
	var horizon rules.Revision
	var since int64
	if err := s.read(ctx, "SELECT horizon, horizon_time FROM counters", nil, into(&horizon, &since)); err != nil {
		return 0, err
	}
	if at.UnixNano() >= since {
		return max(stored, horizon), nil
	}
	return stored, s.checkHorizon(ctx, stored)
}

// MoveHorizon makes the revisions before this one unreadable. It never moves back.
func (s *Store) MoveHorizon(ctx context.Context, to rules.Revision) error {
	var committed int64
	if err := s.read(ctx, "SELECT committed FROM commits WHERE revision = ? LIMIT 1", row{int64(to)}, into(&committed)); err != nil {
		return err
	}
	return s.Step(ctx, func(state *State) error {
		if to > state.counters.horizon {
			state.counters.horizon = to
			state.sql.exec("UPDATE counters SET horizon_time = ?", committed)
		}
		return nil
	})
}

// unloggedGrace is how much longer a request that is not in the log is kept, since it may be on its way there.
const unloggedGrace = time.Hour

// Collect removes what no read at or after the horizon needs, and the requests from before cutoff.
// The log and the trace stay. It works in small steps, and goes on where an earlier call, on any node, left off.
func (s *Store) Collect(ctx context.Context, cutoff time.Time) error {
	horizon, _, err := s.Revisions(ctx)
	if err == nil {
		err = s.settleAll(ctx)
	}
	for more := true; more && err == nil; {
		more, err = s.collectCommits(ctx, horizon)
	}
	for more := true; more && err == nil; {
		more, err = s.collectTransactions(ctx, horizon, cutoff)
	}
	if err == nil {
		err = s.collectPassedOver(ctx, horizon, cutoff)
	}
	if err == nil {
		err = s.collectDefinitions(ctx, cutoff.Add(-unloggedGrace))
	}
	if err == nil {
		err = s.collectRollouts(ctx, cutoff)
	}
	if err == nil {
		err = s.Step(ctx, func(state *State) error {
			state.dropOldDrafts()
			return nil
		})
	}
	if err != nil {
		return err
	}
	return s.collectUnlogged(ctx, cutoff.Add(-unloggedGrace))
}

// oldCommit is a commit at or before the horizon, or a part of its edits.
type oldCommit struct {
	target   change.Target
	revision rules.Revision
	edits    leaf.Diff
	last     bool
}

// collectCommits removes the oldest commits, each after the versions that it superseded.
func (s *Store) collectCommits(ctx context.Context, horizon rules.Revision) (more bool, err error) {
	var oldest []oldCommit
	if err := s.read(ctx, "SELECT target, revision FROM commits ORDER BY committed, revision LIMIT ?", row{pruneStep}, func(rows *sql.Rows) error {
		var c oldCommit
		err := rows.Scan(&c.target, &c.revision)
		if c.revision <= horizon {
			oldest = append(oldest, c)
		}
		return err
	}); err != nil || len(oldest) == 0 {
		return false, err
	}
	var parts []oldCommit
	room := pruneStep
	for _, c := range oldest {
		var diff leaf.Diff
		if err := s.read(ctx, "SELECT diff FROM commits WHERE target = ? AND revision = ?",
			row{string(c.target), int64(c.revision)}, into(packedDiff{&diff})); err != nil {
			return false, err
		}
		for !c.last {
			take := min(room, len(diff))
			c.edits, diff, c.last = diff[:take], diff[take:], take == len(diff)
			if parts, room = append(parts, c), room-take; room > 0 {
				continue
			}
			if err := s.removeSuperseded(ctx, parts); err != nil {
				return false, err
			}
			parts, room = nil, pruneStep
		}
	}
	return true, s.removeSuperseded(ctx, parts)
}

func (s *Store) removeSuperseded(ctx context.Context, parts []oldCommit) error {
	return s.Step(ctx, func(state *State) error {
		for _, c := range parts {
			target, revision := string(c.target), int64(c.revision)
			for _, e := range c.edits {
				keepFrom := revision
				if e.New == leaf.Absent { // With nothing before it, a tombstone hides nothing.
					keepFrom++
					state.sql.exec("DELETE FROM leaves WHERE target = ? AND path = ? AND revision = ?", target, string(e.Path), revision)
				}
				state.sql.exec("DELETE FROM versions WHERE target = ? AND path = ? AND revision < ?", target, string(e.Path), keepFrom)
			}
			if c.last {
				state.sql.exec("DELETE FROM commits WHERE target = ? AND revision = ?", target, revision)
			}
		}
		return nil
	})
}

// collectTransactions removes the diffs and requests of the oldest transactions that still have them.
// It passes over those that are unfinished or hold a target, so that one absent device stops nothing.
func (s *Store) collectTransactions(ctx context.Context, horizon rules.Revision, cutoff time.Time) (more bool, err error) {
	err = s.Step(ctx, func(state *State) error {
		var pruned rules.Index
		state.sql.query("SELECT pruned_index FROM counters", nil, into(&pruned))
		for room := pruneStep; room > 0; pruned, more = pruned+1, true {
			tx := state.Transaction(pruned + 1)
			if tx == nil || tx.Created.After(cutoff) {
				break
			}
			if room -= 1 + len(state.Proposals(tx.Index)); !state.prune(tx, horizon, cutoff) {
				state.sql.exec("INSERT INTO unpruned (idx) VALUES (?)", int64(tx.Index))
			}
		}
		if more {
			state.sql.exec("UPDATE counters SET pruned_index = ?", int64(pruned))
		}
		return nil
	})
	return more, err
}

// collectPassedOver returns to those transactions, and removes the baselines that nothing lies on top of any more.
func (s *Store) collectPassedOver(ctx context.Context, horizon rules.Revision, cutoff time.Time) error {
	var passed []rules.Index
	if err := s.read(ctx, "SELECT idx FROM unpruned ORDER BY idx", nil, column(&passed)); err != nil {
		return err
	}
	for some := range slices.Chunk(passed, pruneStep) {
		if err := s.Step(ctx, func(state *State) error {
			for _, i := range some {
				if state.prune(state.Transaction(i), horizon, cutoff) {
					state.sql.exec("DELETE FROM unpruned WHERE idx = ?", int64(i))
				}
			}
			return nil
		}); err != nil {
			return err
		}
	}
	return s.Step(ctx, func(state *State) error {
		state.sql.exec(`DELETE FROM baselines WHERE revision < ? AND NOT EXISTS (
			SELECT 1 FROM unpruned u JOIN proposals p ON p.idx = u.idx WHERE p.target = baselines.target)`, int64(horizon))
		return nil
	})
}

// prune removes a transaction's diffs and request, unless they are still needed.
// A request keeps its digest and its targets, so that repeating its ID is still recognized and authorized.
func (s *State) prune(tx *rules.Transaction, horizon rules.Revision, cutoff time.Time) bool {
	proposals := s.Proposals(tx.Index)
	if rules.Pinned(s, tx.Index) || tx.Ended.After(cutoff) || tx.Revision > horizon ||
		slices.ContainsFunc(proposals, func(p *rules.Proposal) bool { return p.Revision > horizon }) {
		return false
	}
	var rest Submission
	for _, p := range proposals {
		rest.Targets = append(rest.Targets, p.Target)
	}
	s.sql.exec("DELETE FROM diffs WHERE idx = ?", int64(tx.Index))
	s.sql.exec("UPDATE submissions SET body = ? WHERE id = ?", []byte(encode(rest)), tx.ID)
	return true
}

func (s *Store) collectUnlogged(ctx context.Context, before time.Time) error {
	var unlogged []string
	if err := s.read(ctx, `SELECT id FROM submissions s WHERE created < ? AND NOT EXISTS (SELECT 1 FROM transactions t WHERE t.id = s.id)
		AND NOT EXISTS (SELECT 1 FROM rollouts r WHERE r.name = s.id AND r.ended = 0)`, row{before.UnixNano()}, column(&unlogged)); err != nil {
		return err
	}
	for ids := range slices.Chunk(unlogged, pruneStep) {
		if err := s.Step(ctx, func(state *State) error {
			for _, id := range ids {
				state.Withdraw(id)
			}
			return nil
		}); err != nil {
			return err
		}
	}
	return nil
}

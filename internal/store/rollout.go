package store

import (
	"context"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/notice"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// OnRollout changes with a rollout or one of its batches.
func OnRollout(name string) Topic { return Topic("r:" + name) }

// Layout is what was fixed when a rollout was accepted.
type Layout struct {
	// Digest is that of the request.
	Digest  string          `json:"digest"`
	Plan    change.Rollout  `json:"plan"`
	Targets []change.Target `json:"targets"`
	// Covered holds, for each check, the targets that it names.
	Covered [][]change.Target `json:"covered,omitempty"`
}

// NoRollout returns the error for an unknown name.
func NoRollout(name string) error {
	return failure.NotFound.Errorf(`there is no rollout %.200q; "lockstep rollout list" lists them`, name)
}

// AddRollout stores a new rollout, unless there is one of that name. Its request must have been submitted.
func (s *Store) AddRollout(ctx context.Context, r rollout.Rollout, layout Layout, batches []rollout.Batch, claims map[change.Target][]leaf.Path) error {
	var batchRows, claimRows []row
	for n, b := range batches {
		batchRows = append(batchRows, row{r.Name, n, encode(b)})
	}
	for target, paths := range claims {
		claimRows = append(claimRows, row{string(target), r.Name, encode(paths)})
	}
	fixed := encode(layout)
	return s.Step(ctx, func(state *State) error {
		r.Status, r.Created, r.Batches, r.Width = change.RolloutRunning, state.now, len(batches), len(layout.Targets)
		if state.sql.exec("INSERT INTO rollouts (name, created, ended, claiming, record) VALUES (?, ?, 0, 0, ?) ON CONFLICT (name) DO NOTHING",
			r.Name, state.now.UnixNano(), encode(r)) == 0 {
			return nil
		}
		state.sql.exec("INSERT INTO rollout_layouts (name, layout) VALUES (?, ?)", r.Name, fixed)
		state.sql.insert("INSERT INTO rollout_batches (name, batch, record)", "", batchRows)
		state.sql.insert("INSERT INTO rollout_claims (target, name, paths)", "", claimRows)
		_, _, err := state.StepRollout(r.Name, nil)
		return err
	})
}

// Rollout is one that a step has in hand, with the log as its rules see it.
type Rollout struct {
	*rollout.Rollout
	Log   rollout.Log
	state *State
}

// Position is where a rollout stood after a step: its record, the batch in hand, and what there is to do.
type Position struct {
	rollout.Rollout
	InHand rollout.Batch
}

// StepRollout runs an action, which may be nil, on a rollout, and then advances that. If the action fails, nothing is saved.
func (s *State) StepRollout(name string, action func(Rollout) error) (Position, rollout.Task, error) {
	r, loaded := s.loadRollout(name)
	if r == nil {
		return Position{}, rollout.Task{}, NoRollout(name)
	}
	was, stored := *r, encode(r)
	if action != nil {
		if err := action(Rollout{r, rolloutLog{s}, s}); err != nil {
			return Position{}, rollout.Task{}, err
		}
	}
	task := r.Advance(rolloutLog{s})
	at := Position{*r, *r.Batch(r.Current)}
	at.Batch = nil
	for n, b := range loaded {
		if text := encode(b.batch); text != b.stored {
			s.sql.exec("UPDATE rollout_batches SET record = ? WHERE name = ? AND batch = ?", text, name, n)
			s.announce(OnRollout(name))
		}
	}
	if text := encode(r); text != stored {
		var ended int64
		if r.Status.Ended() {
			ended = r.Ended.UnixNano()
		}
		s.sql.exec("UPDATE rollouts SET ended = ?, claiming = ?, record = ? WHERE name = ?", ended, oneIf(r.Claiming), text, name)
		s.counters.claiming += oneIf(r.Claiming) - oneIf(was.Claiming)
		s.announce(OnRollout(name))
		s.post(notice.OfRollout(was.Status, r))
	}
	return at, task, nil
}

// StepRollout is the State's method as a step of its own.
func (s *Store) StepRollout(ctx context.Context, name string, action func(Rollout) error) (at Position, task rollout.Task, err error) {
	err = s.Step(ctx, func(state *State) (err error) {
		at, task, err = state.StepRollout(name, action)
		return err
	})
	return at, task, err
}

func oneIf(set bool) int64 {
	if set {
		return 1
	}
	return 0
}

type loadedBatch struct {
	batch  *rollout.Batch
	stored string
}

// loadRollout reads a batch only when it is asked for, so that a step costs the same with ten batches or a thousand.
func (s *State) loadRollout(name string) (*rollout.Rollout, map[int]loadedBatch) {
	var found []*rollout.Rollout
	if s.sql.query("SELECT record FROM rollouts WHERE name = ?", row{name}, records(&found)); len(found) == 0 {
		return nil, nil
	}
	loaded := map[int]loadedBatch{}
	found[0].Batch = func(n int) *rollout.Batch {
		if loaded[n].batch == nil {
			b := &rollout.Batch{}
			s.sql.query("SELECT record FROM rollout_batches WHERE name = ? AND batch = ?", row{name, n}, into(record[rollout.Batch]{b}))
			loaded[n] = loadedBatch{b, encode(b)}
		}
		return loaded[n].batch
	}
	return found[0], loaded
}

// Wanted reports whether a submission may enter the log now. One that belongs to a rollout may only when it is its turn.
func (s *State) Wanted(sub Submission) bool {
	if sub.Staged || sub.Rollout == "" {
		return !sub.Staged
	}
	r, _ := s.loadRollout(sub.Rollout)
	return r != nil && r.Wants(sub.ID)
}

// Claimed reports whether some rollout keeps other changes from overlapping it.
func (s *State) Claimed() bool { return s.counters.claiming > 0 }

// Checking reports whether a target awaits the confirmation of a rollout's batch.
func (s *State) Checking(target change.Target) bool {
	if !s.Claimed() {
		return false
	}
	i := s.Target(target).Confirming
	return i != 0 && strings.HasPrefix(s.Transaction(i).ID, rollout.IDPrefix)
}

// BeforeAll is the batch under which the reports from the start of a rollout are kept.
const BeforeAll = -1

// SetReports keeps what the checks saw of a batch.
func (r Rollout) SetReports(batch int, reports []rollout.Report) {
	r.state.sql.exec("INSERT INTO rollout_reports (name, batch, reports) VALUES (?, ?, ?) ON CONFLICT (name, batch) DO UPDATE SET reports = excluded.reports",
		r.Name, batch, encode(reports))
	r.state.announce(OnRollout(r.Name))
}

// Readings holds what each check, by its place in the plan, read on one target.
type Readings map[int]rollout.Reading

// SetReadings keeps the values from before the rollout.
func (r Rollout) SetReadings(all map[change.Target]Readings) {
	rows := make([]row, 0, len(all))
	for target, readings := range all {
		rows = append(rows, row{r.Name, string(target), encode(readings)})
	}
	r.state.sql.insert("INSERT INTO rollout_readings (name, target, readings)", "ON CONFLICT (name, target) DO UPDATE SET readings = excluded.readings", rows)
}

// rolloutLog is the rollout.Log of a step.
type rolloutLog struct{ *State }

func (l rolloutLog) Confirm(i change.Index) bool { return rules.Confirm(l.State, i) == nil }

func (l rolloutLog) Busy(targets []change.Target) bool {
	return slices.ContainsFunc(targets, func(name change.Target) bool { return l.Target(name).Confirming != 0 })
}

func (l rolloutLog) Outcome(id string) rollout.Outcome {
	tx := l.ByID(id)
	if tx == nil {
		return rollout.Outcome{}
	}
	o := rollout.Outcome{Index: tx.Index, Status: tx.Status}
	if f := tx.Failure; f != nil {
		o.Failure, o.Lapsed = f.Summary, !f.Refusal && !tx.Deadline.IsZero()
	}
	for _, p := range l.Proposals(tx.Index) {
		o.InForce = o.InForce || p.InForce && !p.Empty
		o.Stuck = o.Stuck || p.State == change.ProposalStuck && slices.Contains(l.Target(p.Target).Stuck, p.Index)
	}
	return o
}

package rollout

import (
	"fmt"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

func (r *Rollout) cannot(verb string) error {
	return failure.Precondition.Errorf("cannot %s %s: it is %s", verb, r.Title(), r.Status)
}

// Pause lets the batch in hand finish, and starts no other.
func (r *Rollout) Pause(by string) error {
	if r.Status.Ended() || r.Backward {
		return r.cannot("pause")
	}
	if !r.Halted {
		r.Halted, r.Reason = true, by+" paused it"
	}
	return nil
}

// Resume ends a pause. A batch that was taken back is sent again, as a new transaction.
func (r *Rollout) Resume() error {
	if !r.Halted || r.Backward {
		return r.cannot("resume")
	}
	r.Halted, r.Reason, r.Surveyed = false, "", r.Sent || r.Batch(r.Current).State == change.BatchSending
	return nil
}

// Abort takes back what was sent. It withdraws an undo that still awaits approval.
func (r *Rollout) Abort(log Log, by string) error {
	b := r.Batch(r.Current)
	switch {
	case r.Status.Ended():
		return r.cannot("abort")
	case r.withdraws():
		r.end(log, r.Pending().Undoes)
		r.Gates, r.Reason = r.Gates[:len(r.Gates)-1], by+" withdrew its undo"
	case r.Plain && log.Outcome(r.sendID(b)).Index != 0:
		return failure.Precondition.Errorf(`%s has become a transaction; take it back with "lockstep rollback %d"`, r.Title(), log.Outcome(r.sendID(b)).Index)
	case !r.Backward:
		r.Backward, r.Reason = true, by+" aborted it"
	}
	return nil
}

// CanUndo returns why the rollout cannot be undone, or nil.
func (r *Rollout) CanUndo() error {
	switch {
	case r.Plain && r.Sent:
		return failure.Precondition.Errorf(`%s is no rollout, but transaction %d; take it back with "lockstep revert %[2]d"`, r.Title(), r.Batch(0).Index)
	case !r.Status.Ended():
		return failure.Precondition.Errorf("%s has not ended; take it back with %s", r.Title(), failure.Command("rollout abort", r.Name))
	case r.Status != change.RolloutComplete && r.Status != change.RolloutFailed:
		return r.cannot("undo")
	}
	return nil
}

// Undo takes back a rollout that is complete, or what is left of one that has failed.
func (r *Rollout) Undo(by string, needsApproval bool) error {
	if err := r.CanUndo(); err != nil {
		return err
	}
	if needsApproval {
		r.Gates = append(r.Gates, Gate{To: r.Batches, Author: by, Undoes: r.Status})
	}
	r.Status, r.Ended, r.Reason = change.RolloutUndoing, time.Time{}, by+" asked for its undo"
	r.Backward, r.Current, r.Left = true, r.Batches-1, 0
	return nil
}

// Force pauses the rollout for a change that overlaps it on these targets. A batch that is being checked on one of
// them stands in that change's way, and is taken back.
func (r *Rollout) Force(by string, targets []change.Target) {
	if r.Forced = true; r.Status.Ended() || r.Backward {
		return
	}
	r.Halted, r.Reason = true, fmt.Sprintf("%s forced a change that overlaps it", by)
	b := r.Batch(r.Current)
	if (b.State == change.BatchSending || b.State == change.BatchChecking) && r.ConfirmWithin() > 0 &&
		slices.ContainsFunc(b.Targets, func(t change.Target) bool { return slices.Contains(targets, t) }) {
		b.State = change.BatchUndoing
	}
}

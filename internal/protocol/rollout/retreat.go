package rollout

import (
	"cmp"
	"fmt"

	"github.com/lockstep-config/lockstep/change"
)

// retreat takes the batches back, newest first. It waits for no window, and for no approval unless an operator asked for it
// after the end. A batch that cannot be taken back does not keep the older ones from it.
func (r *Rollout) retreat(log Log) Task {
	if r.Pending() != nil {
		r.Status = change.RolloutAwaitingApproval
		return Task{Kind: Rest}
	}
	r.Status, r.Claiming = change.RolloutUndoing, r.Sent && !r.Plain
	switch b := r.Batch(r.Current); b.State {
	case change.BatchWaiting, change.BatchUndone:
	case change.BatchUndoing:
		if task := r.takeBack(log, b); task.Kind != again || b.State == change.BatchUndoing {
			return task
		} else if b.State == change.BatchLeft {
			r.Left++
		}
	default:
		b.retryUndo()
		return Task{}
	}
	if r.Current == 0 {
		r.endBackward(log)
	} else {
		r.Current--
	}
	return Task{}
}

func (r *Rollout) endBackward(log Log) {
	switch {
	case r.Left > 0:
		r.end(log, change.RolloutFailed)
	case r.Sent:
		r.end(log, change.RolloutUndone)
	default:
		r.end(log, change.RolloutCanceled)
	}
}

func (b *Batch) retryUndo() { b.State, b.Undo = change.BatchUndoing, Undo{Attempt: b.Undo.Attempt} }

// takeBack brings a batch from undoing to undone or left, or to waiting if it was never sent.
func (r *Rollout) takeBack(log Log, b *Batch) Task {
	o := log.Outcome(r.sendID(b))
	if b.Index, r.Sent = o.Index, r.Sent || o.Index != 0; o.Index == 0 {
		b.State = change.BatchWaiting
		return Task{}
	}
	var undo Outcome
	if b.Undo.Kind != "" && !b.Undo.Refused {
		undo = log.Outcome(r.undoID(b))
		if b.Undo.Index = undo.Index; undo.Index == 0 {
			return Task{Kind: TakeBack, ID: r.undoID(b)}
		} else if !undo.Status.Ended() {
			return Task{Kind: Watch, ID: r.undoID(b)}
		}
	}
	switch {
	case !o.Status.Ended() && b.Undo.Kind == "" && (o.Failure == "" || o.InForce):
		b.Undo = Undo{Attempt: b.Undo.Attempt + 1, Kind: change.KindRollback}
	case !o.Status.Ended():
		return Task{Kind: Watch, ID: r.sendID(b)}
	case o.InForce && b.Undo.Kind != change.KindRevert:
		if log.Busy(b.Targets) {
			return Task{Kind: Watch, Until: log.Now().Add(busyPause)}
		}
		b.Undo = Undo{Attempt: b.Undo.Attempt + 1, Kind: change.KindRevert}
	case o.Stuck:
		r.leave(b, fmt.Sprintf(`a device refused the undo, and is held; see "lockstep show %d"`, o.Index))
	case b.Undo.Kind == change.KindRevert && cmp.Or(undo.Failure, b.Undo.Trouble) != "":
		if undo.Status == change.Applied {
			b.Kept = b.Undo.Without
		}
		r.leave(b, cmp.Or(undo.Failure, b.Undo.Trouble))
	default:
		b.State, b.Undo.Trouble, b.Kept = change.BatchUndone, "", nil
	}
	return Task{}
}

func (r *Rollout) leave(b *Batch, trouble string) {
	if b.State, b.Undo.Trouble = change.BatchLeft, trouble; !r.Backward {
		r.Halted, r.Reason = true, fmt.Sprintf("batch %d cannot be taken back: %s", r.Current+1, trouble)
	}
}

// CannotTakeBack records that the undo of the batch in hand leaves some targets out or, given none, is refused.
func (r *Rollout) CannotTakeBack(log Log, task Task, trouble string, without []change.Target) {
	if r.Wants(task.ID) && log.Outcome(task.ID).Index == 0 {
		b := r.Batch(r.Current)
		b.Undo.Trouble, b.Undo.Without, b.Undo.Refused = trouble, without, len(without) == 0
	}
}

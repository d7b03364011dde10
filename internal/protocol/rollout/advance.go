package rollout

import (
	"fmt"
	"time"

	"github.com/lockstep-config/lockstep/change"
)

// Advance moves the rollout as far as the log allows, and returns what there is to do next.
func (r *Rollout) Advance(log Log) Task {
	var task Task
	for task.Kind == again {
		switch {
		case r.Status.Ended():
			task.Kind = Rest
		case r.Backward:
			task = r.retreat(log)
		default:
			task = r.proceed(log)
		}
	}
	task.At = log.Now()
	return task
}

func (r *Rollout) proceed(log Log) Task {
	r.Status, r.Opens = change.RolloutRunning, time.Time{}
	b := r.Batch(r.Current)
	switch b.State {
	case change.BatchWaiting, change.BatchUndone, change.BatchLeft:
		return r.begin(log, b)
	case change.BatchUndoing:
		return r.takeBack(log, b)
	case change.BatchPassed:
		if r.Current+1 == r.Batches {
			r.Reason = ""
			r.end(log, change.RolloutComplete)
		} else {
			r.Current++
		}
		return Task{}
	}
	return r.follow(log, b)
}

// busyPause is the time between two looks at a target that awaits another change's confirmation.
const busyPause = 500 * time.Millisecond

// begin starts a batch, unless something stands before it.
func (r *Rollout) begin(log Log, b *Batch) Task {
	now := log.Now()
	switch {
	case r.Halted:
		r.Status = change.RolloutPaused
		return Task{Kind: Rest}
	case b.State == change.BatchLeft:
		b.retryUndo() // It must be off its devices before it is sent again.
		return Task{}
	case r.Pending() != nil:
		r.Status = change.RolloutAwaitingApproval
		return Task{Kind: Rest}
	case r.closed(now):
		r.Status, r.Opens, r.Surveyed = change.RolloutScheduled, r.Window.Opens(now), r.Sent
		return Task{Kind: Rest, Until: r.Opens}
	case log.Busy(b.Targets):
		return Task{Kind: Watch, Until: now.Add(busyPause)}
	case !r.Surveyed && r.Checks > 0:
		return Task{Kind: Survey}
	}
	r.Claiming, r.Reason = !r.Plain, ""
	*b = Batch{Wave: b.Wave, Targets: b.Targets, State: change.BatchSending, Expect: b.Expect, Attempt: b.Attempt + 1, Undo: Undo{Attempt: b.Undo.Attempt}}
	return Task{}
}

func (t Terms) closed(now time.Time) bool { return t.Window != nil && t.Window.Opens(now).After(now) }

// follow takes a batch from its sending to its confirmation.
func (r *Rollout) follow(log Log, b *Batch) Task {
	id := r.sendID(b)
	o := log.Outcome(id)
	b.Index, r.Sent = o.Index, r.Sent || o.Index != 0
	switch {
	case o.Index == 0 && (r.Halted || r.closed(log.Now())):
		b.State = change.BatchWaiting
	case o.Index == 0:
		return Task{Kind: Send, ID: id}
	case r.Plain:
		return r.followPlain(log, b, o)
	case o.Failure != "":
		r.miss(b, !o.Lapsed, fmt.Sprintf("batch %d is transaction %d: %s", r.Current+1, o.Index, o.Failure))
	case b.State == change.BatchSending && (o.Status == change.Unconfirmed || o.Status == change.Applied):
		if b.State, b.Applied = change.BatchChecking, log.Now(); r.ConfirmWithin() == 0 {
			b.State = change.BatchConfirming
		}
	case b.State == change.BatchChecking:
		return r.nextLook(log, b)
	case b.State == change.BatchConfirming && o.Status == change.Applied:
		b.State = change.BatchPassed
	case b.State == change.BatchConfirming && o.Status == change.Unconfirmed && log.Confirm(o.Index):
	default:
		return Task{Kind: Watch, ID: id}
	}
	return Task{}
}

// followPlain leaves an approved change to the settings of its own request.
func (r *Rollout) followPlain(log Log, b *Batch, o Outcome) Task {
	switch {
	case !o.Status.Ended():
		return Task{Kind: Watch, ID: r.sendID(b)}
	case o.Failure == "":
		b.State = change.BatchPassed
		return Task{}
	}
	if b.State, r.Reason = change.BatchUndone, fmt.Sprintf("it is transaction %d: %s", o.Index, o.Failure); o.InForce || o.Stuck {
		b.State, r.Left = change.BatchLeft, 1
	}
	r.endBackward(log)
	return Task{}
}

func (r *Rollout) nextLook(log Log, b *Batch) Task {
	due := b.Looked.Add(r.pace())
	if settled := b.Holding.Add(r.Settle); !b.Holding.IsZero() && settled.Before(due) {
		due = settled
	}
	if log.Now().Before(due) {
		return Task{Kind: Watch, ID: r.sendID(b), Until: due}
	}
	return Task{Kind: Look, ID: r.sendID(b)}
}

// miss takes the batch in hand back. What is known to have failed follows on_failure, and what is unknown pauses the rollout.
func (r *Rollout) miss(b *Batch, known bool, reason string) {
	b.State, r.Reason = change.BatchUndoing, reason
	if known && r.OnFailure != change.Pause {
		r.Backward = true
	} else {
		r.Halted = true
	}
}

func (r *Rollout) end(log Log, status change.RolloutStatus) {
	r.Status, r.Ended, r.Opens, r.Claiming, r.Halted = status, log.Now(), time.Time{}, false, false
}

// NoteSurvey records whether every check could be given its values from before, and reports whether those are wanted.
// Without them a check could never pass, so nothing is sent.
func (r *Rollout) NoteSurvey(trouble string) bool {
	if r.Surveyed || r.Sent || r.Backward || r.Status != change.RolloutRunning {
		return false
	}
	if r.Surveyed = trouble == ""; !r.Surveyed {
		r.Halted, r.Reason = true, "nothing was sent, since "+trouble
	}
	return true
}

// blindness is the longest break between two looks across which the checks still count as holding.
const blindness = 15 * time.Second

// NoteLook records what the checks said, and reports whether that still matters. What is not passed comes with a reason.
func (r *Rollout) NoteLook(task Task, now time.Time, verdict change.CheckVerdict, reason string) bool {
	b := r.Batch(r.Current)
	if b.State != change.BatchChecking || task.ID != r.sendID(b) || task.At.Before(b.Looked) {
		return false
	}
	switch {
	case verdict != change.CheckPassed:
		if b.Holding = (time.Time{}); task.At.Sub(b.Applied) >= r.Timeout {
			r.miss(b, verdict == change.CheckFailed, fmt.Sprintf("after batch %d, %s", r.Current+1, reason))
		}
	case b.Holding.IsZero() || task.At.Sub(b.Looked) > blindness:
		b.Holding = task.At
	}
	if b.Looked = now; !b.Holding.IsZero() && task.At.Sub(b.Holding) >= r.Settle {
		b.State = change.BatchConfirming
	}
	return true
}

// CannotSend pauses a rollout whose batch was refused before it reached the log.
func (r *Rollout) CannotSend(task Task, reason string) {
	if r.Wants(task.ID) {
		r.Halted, r.Reason = true, fmt.Sprintf("batch %d cannot be sent: %s", r.Current+1, reason)
	}
}

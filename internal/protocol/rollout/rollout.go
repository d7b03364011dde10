// Package rollout is the rules of a rollout, as a state machine with no I/O.
//
// Advance moves a rollout as far as the log allows, and returns the one task that would move it further. The store runs
// it, and every other method that changes a rollout, inside one database transaction. Each checks its own precondition,
// so any number of drivers may repeat them after any crash.
//
// One batch is in hand at a time. Going forward, all before it have passed and none after it has been sent.
// Going backward, all after it have been taken back, or are marked as left.
package rollout

import (
	"fmt"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Rollout is the record of one. It quotes no path and no value.
type Rollout struct {
	Name    string      `json:"name"`
	Caller  string      `json:"caller"`
	Message string      `json:"message,omitempty"`
	Kind    change.Kind `json:"kind"`
	// Plain marks a change without a plan, which only waits for approval. It is one batch, sent as it was asked for.
	Plain bool `json:"plain,omitempty"`
	Terms

	Status change.RolloutStatus `json:"status"`
	// Reason says why it has paused, or is or was taken back.
	Reason  string    `json:"reason,omitempty"`
	Created time.Time `json:"created"`
	Ended   time.Time `json:"ended,omitzero"`
	// Opens is when the window opens, while the rollout waits for that.
	Opens time.Time `json:"opens,omitzero"`

	// Width counts its targets.
	Width int `json:"width"`
	// Batches counts them, and Current is the one in hand, from 0.
	Batches int    `json:"batches"`
	Current int    `json:"current"`
	Gates   []Gate `json:"gates,omitempty"`

	// Halted keeps the next batch from starting.
	Halted   bool `json:"halted,omitempty"`
	Backward bool `json:"backward,omitempty"`
	// Surveyed is set once the checks have their values from before, and Sent once a batch has been in the log.
	Surveyed bool `json:"surveyed,omitempty"`
	Sent     bool `json:"sent,omitempty"`
	// Claiming is set while other changes may not overlap the rollout, and Forced once one has done so by force.
	Claiming bool `json:"claiming,omitempty"`
	Forced   bool `json:"forced,omitempty"`
	// Left counts the batches that could not be taken back.
	Left int `json:"left,omitempty"`

	// Batch returns a batch, to be changed in place. The same batch is always the same pointer.
	Batch func(n int) *Batch `json:"-"`
}

// Terms is what the rules need of a plan.
type Terms struct {
	Checks    int              `json:"checks,omitempty"`
	Settle    time.Duration    `json:"settle,omitempty"`
	Timeout   time.Duration    `json:"timeout,omitempty"`
	OnFailure change.OnFailure `json:"on_failure,omitempty"`
	Window    *change.Window   `json:"window,omitempty"`
}

// TermsOf returns those of a plan.
func TermsOf(plan change.Rollout) Terms {
	settle, timeout := plan.Times()
	return Terms{Checks: len(plan.Checks), Settle: settle, Timeout: timeout, OnFailure: plan.OnFailure, Window: plan.Window}
}

// ConfirmWithin returns the time that a batch has for its confirmation, or 0 if there is nothing to wait for.
// Beyond what the checks may take, it allows for sending the batch, and for the last look.
func (t Terms) ConfirmWithin() time.Duration {
	if t.Checks == 0 && t.Settle == 0 {
		return 0
	}
	return t.Settle + t.Timeout + max(20*time.Second, t.Timeout/4)
}

// pace returns the time between two looks.
func (t Terms) pace() time.Duration {
	return min(max(t.Settle/10, t.Timeout/300, 200*time.Millisecond), 5*time.Second)
}

// Batch is the targets of one transaction.
type Batch struct {
	// Wave counts from 0.
	Wave    int               `json:"wave"`
	Targets []change.Target   `json:"targets"`
	State   change.BatchState `json:"state"`
	// Expect is the digest of the diffs that were approved or expected.
	Expect string `json:"expect,omitempty"`
	// Attempt counts its transactions. Only an operator's word leads to another one after the first is in the log.
	Attempt int          `json:"attempt,omitempty"`
	Index   change.Index `json:"index,omitempty"`

	// Applied is when its devices had it, Holding since when its checks hold, and Looked when they last ran.
	Applied time.Time `json:"applied,omitzero"`
	Holding time.Time `json:"holding,omitzero"`
	Looked  time.Time `json:"looked,omitzero"`

	Undo Undo `json:"undo,omitzero"`
	// Kept holds the targets that still have it, once it has been taken back on the others.
	Kept []change.Target `json:"kept,omitempty"`
}

// Undo is the latest transaction that is to take a batch back.
type Undo struct {
	Attempt int `json:"attempt"`
	// Kind is a rollback while the batch is unfinished, and afterwards a revert, which keeps later changes. It is empty between attempts.
	Kind  change.Kind  `json:"kind,omitempty"`
	Index change.Index `json:"index,omitempty"`
	// Trouble says why it fails, in whole or in part. Refused is set if it never reaches the log.
	Trouble string `json:"trouble,omitempty"`
	Refused bool   `json:"refused,omitempty"`
	// Without holds the targets that it leaves out.
	Without []change.Target `json:"without,omitempty"`
}

// IDPrefix starts the ID of every transaction of a rollout.
const IDPrefix = change.ReservedPrefix + "rollout/"

func (r *Rollout) sendID(b *Batch) string {
	return fmt.Sprintf("%s%s/batch-%d.%d", IDPrefix, r.Name, r.Current+1, b.Attempt)
}

func (r *Rollout) undoID(b *Batch) string {
	return fmt.Sprintf("%s%s/undo-%d.%d", IDPrefix, r.Name, r.Current+1, b.Undo.Attempt)
}

// Wants reports whether the transaction with this ID may enter the log now. That keeps a driver which has fallen
// behind from sending a batch after a pause or an abort.
func (r *Rollout) Wants(id string) bool {
	if r.Status.Ended() {
		return false
	}
	b := r.Batch(r.Current)
	return b.State == change.BatchSending && id == r.sendID(b) ||
		b.State == change.BatchUndoing && b.Undo.Kind != "" && !b.Undo.Refused && id == r.undoID(b)
}

// Title returns what to call the rollout in a message.
func (r *Rollout) Title() string {
	if r.Plain {
		return "change " + r.Name
	}
	return "rollout " + r.Name
}

// Summary says in one line how the rollout stands, and what an operator can do about it.
func (r *Rollout) Summary() string {
	command := func(verb string) string { return failure.Command("rollout "+verb, r.Name) }
	text, advice := "is "+string(r.Status), ""
	switch r.Status {
	case change.RolloutAwaitingApproval:
		text, advice = "needs approval", fmt.Sprintf("; %s shows what it changes, and %s approves it", command("show"), command("approve"))
	case change.RolloutScheduled:
		text = "waits for its window, which opens at " + r.Opens.UTC().Format("2006-01-02 15:04 MST")
	case change.RolloutPaused:
		advice = fmt.Sprintf("; go on with %s, or take it back with %s", command("resume"), command("abort"))
	case change.RolloutUndoing:
		text = "is being taken back"
	case change.RolloutUndone, change.RolloutCanceled:
		text = "was " + string(r.Status)
	case change.RolloutFailed:
		text, advice = "failed, and part of it is still on the devices", fmt.Sprintf("; %s says which", command("show"))
	}
	if r.Reason != "" {
		text += ": " + r.Reason
	}
	return r.Title() + " " + text + advice
}

// Log is what the rules know of the transactions.
type Log interface {
	Now() time.Time
	// Outcome returns the zero Outcome for an ID that is not in the log.
	Outcome(id string) Outcome
	// Confirm keeps a change that awaits confirmation, and reports whether it could.
	Confirm(change.Index) bool
	// Busy reports whether one of the targets awaits the confirmation of a change, and so would refuse another.
	Busy([]change.Target) bool
}

// Outcome is how a transaction stands.
type Outcome struct {
	Index  change.Index
	Status change.Status
	// Failure is empty unless it cannot succeed. Lapsed is set if it was sent, and taken back though no device refused it.
	Failure string
	Lapsed  bool
	// InForce is set while it changes the committed configuration, and Stuck while it holds a device that refused its undo.
	InForce, Stuck bool
}

// TaskKind is what a driver has to do.
type TaskKind int

// The kinds of task.
const (
	again    TaskKind = iota
	Rest              // nothing, until somebody acts or Until has come
	Watch             // wait for the transaction ID, if there is one, or for Until
	Survey            // read what the checks see before anything is sent, and call NoteSurvey
	Send              // bring the batch into the log under ID, or call CannotSend or Void
	Look              // run the checks, and call NoteLook
	TakeBack          // bring the batch's undo into the log under ID, or call CannotTakeBack
)

// Task is the next thing to do for a rollout.
type Task struct {
	Kind TaskKind
	ID   string
	// At is when the task was given.
	At, Until time.Time
}

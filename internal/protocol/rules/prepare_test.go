package rules_test

import (
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// validators says which of the two devices can validate a change under a lock.
type validators [targetCount]bool

// prepareMoves are those of a device that has been asked to validate.
func (w *world) prepareMoves(t int, add func(name string, optional bool, do func(*world))) {
	add("the change is validated by", false, func(w *world) {
		d := &w.devices[t]
		d.stage, d.locked = answered, d.job.Index
	})
	if w.faults.refusals > 0 {
		add("the change is refused at validation by", true, func(w *world) {
			w.faults.refusals--
			w.devices[t].stage, w.devices[t].outcome = answered, rules.Outcome{Refusal: &rules.Refusal{Kind: failure.Precondition}}
		})
	}
}

// letGo is what a master does with its lock once it has fetched a job, or found none.
func (w *world) letGo(t int, job *rules.Job) {
	d := &w.devices[t]
	if job == nil && !w.targets[t].Holds(d.locked) || job != nil && (job.Index != d.locked || job.Action != rules.ActionSend) {
		d.locked = 0
	}
}

// checkPrepared judges a release by the devices themselves. One that has lost its connection has lost its lock
// too, which the store cannot know yet: that is the window that remains.
func (w *world) checkPrepared(i rules.Index) {
	demand(!w.ghost.declined.has(i), "Prepare: %d is sent, though a device has refused it at validation", i)
	tx, senders := w.Transaction(i), 0
	for _, p := range w.Proposals(i) {
		if p.State == change.ProposalReleased {
			senders++
		}
	}
	for t, d := range w.devices {
		asked := senders > 1 && w.faults.validators[t] && tx.Serializable() && tx.Kind != change.KindSync && len(w.targets[t].Stuck) == 0 && !d.resists
		demand(!asked || d.locked == i || d.stage == disconnected, "Prepare: %d is sent before %s has validated it under its lock", i, targetName(t))
	}
}

// checkDeclined requires that no device can have a change that one refuses at validation.
func (w *world) checkDeclined(i rules.Index) {
	w.ghost.declined |= only(i)
	for t, g := range w.ghost.targets {
		demand(!(g.unsure | g.applied).has(i), "Prepare: %d is refused at validation, and %s may have it", i, targetName(t))
	}
}

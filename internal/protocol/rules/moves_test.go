package rules_test

import (
	"fmt"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// A move is one atomic thing that can happen: one write to the store, or one message to a device.
// Workflows keep no state that matters, so any phase may run at any time, again and again. That covers
// their crashes, retries, resets and duplicates without a move of its own.
type moveIn[W any] struct {
	name string
	// subject completes the name, in the story of a counterexample.
	subject fmt.Stringer
	// optional marks what need not ever happen: a fault, a new request, an operator's confirmation.
	optional bool
	do       func(*W)
}

type move = moveIn[world]

type (
	number rules.Index
	letter int
)

func (n number) String() string { return fmt.Sprint(uint64(n)) }

func (l letter) String() string {
	if l < 0 {
		return ""
	}
	return string(targetName(int(l)))
}

// request is something that a client may ask for.
type request struct {
	change.Request
	targets []change.Target
}

func (r request) String() string {
	if r.Rollback != 0 {
		return fmt.Sprintf("rollback %d (%s, and later: %t)", r.Rollback, r.Isolation, r.AndLater)
	}
	if r.Revert != 0 {
		return fmt.Sprintf("revert %d", r.Revert)
	}
	return fmt.Sprintf("%s %v (%s, %s, confirm: %t)", r.Kind(), r.targets, r.Isolation, r.OnReject, r.ConfirmWithin != 0)
}

func (w *world) submit(r request) {
	if r.Rollback != 0 {
		var refused *rules.Failure
		if r.targets, refused = rules.RollbackTargets(w, r.Rollback, r.AndLater); refused != nil || len(r.targets) == 0 {
			return
		}
	}
	if r.Rollback == 0 && slices.ContainsFunc(r.targets, func(name change.Target) bool { return w.devices[targetNumber(name)].removed }) {
		return
	}
	rules.Initialize(w, rules.NewTransaction("", r.Request), r.targets, maxLog)
}

func (w *world) transactionMoves(moves []move) []move {
	for n := range w.log {
		i, tx := rules.Index(n+1), &w.log[n].tx
		add := func(name string, optional bool, do func(*world)) {
			moves = append(moves, move{name, number(i), optional, do})
		}
		switch {
		case tx.Uncommitted() && tx.Failure != nil:
			add("abort", false, func(w *world) { rules.Abort(w, i) })
		case tx.Status == change.Pending && rules.CanValidate(w, i):
			add("validate", false, func(w *world) { w.validate(i) })
		case tx.Status == change.Validated:
			add("commit", false, func(w *world) { rules.Commit(w, i) })
		case tx.Status == change.Committed && tx.Unreleased > 0:
			add("release", false, func(w *world) { rules.Release(w, i) })
		case tx.Status == change.Unconfirmed:
			add("confirm", true, func(w *world) { _ = rules.Confirm(w, i) }) // It is refused once the time is up.
		}
		if tx.Uncommitted() && tx.Failure == nil && w.faults.aborts > 0 {
			add("cancel", true, func(w *world) {
				w.faults.aborts--
				rules.Fail(w, i, rules.Failf(failure.Canceled, "canceled"))
				rules.Abort(w, i)
			})
		}
		if tx.NeedsConfirmation() && tx.Deadline.After(w.now) {
			add("time passes for", false, func(w *world) { w.now = w.now.Add(time.Hour) })
		} else if tx.NeedsConfirmation() {
			add("expire", false, func(w *world) { rules.Expire(w, i) })
		}
	}
	return moves
}

func (w *world) validate(i rules.Index) {
	if f := rules.Objection(w, i); f != nil {
		rules.Fail(w, i, f)
		return
	}
	var checked []rules.Checked
	for _, p := range w.Proposals(i) {
		if from := w.committed[targetNumber(p.Target)]; w.Transaction(i).Writes() {
			to := from
			to[0], to[i] = byte(i), byte(i)
			checked = append(checked, rules.Checked{Target: p.Target, Base: w.Target(p.Target).Revision, Diff: from.diff(to)})
		}
	}
	rules.Validate(w, i, checked)
}

func must(err error) {
	if err != nil {
		panic(violation(err.Error()))
	}
}

func (w *world) beginTerm(t int) {
	d := &w.devices[t]
	var err error
	d.master, err = rules.BeginTerm(w, d.master)
	must(err)
	d.stage = termBegun
}

func (w *world) applied(t int) config { return w.committed[t].with(rules.Unapplied(w, targetName(t))) }

func (w *world) synchronize(t int) {
	d := &w.devices[t]
	if d.election, d.stage, d.resists = d.master.Term, idle, false; t == nonPersistent {
		d.config = w.applied(t)
	}
	must(rules.Succeed(w, d.master, "", w.faults.validators[t]))
	must(rules.Synchronized(w, d.master, nil))
}

func (w *world) resist(t int) {
	d := &w.devices[t]
	w.faults.refusals--
	d.election, d.stage, d.resists = d.master.Term, idle, true
	must(rules.Resist(w, d.master, rules.Refusal{}))
}

func (w *world) fetch(t int) {
	d := &w.devices[t]
	job, err := rules.NextJob(w, d.master)
	must(err)
	if w.letGo(t, job); job != nil {
		d.job, d.stage = job, holdingJob
	}
}

// set returns the Set that a job comes to.
func (w *world) set(t int) leaf.Diff {
	d := &w.devices[t]
	want := d.config
	for _, undo := range d.job.Retry {
		want = want.with(undo)
	}
	if want = want.with(d.job.Diff); d.job.Action == rules.ActionSync {
		want = w.applied(t)
	}
	if d.job.Action == rules.ActionSend && d.resists {
		return d.config.diff(w.applied(t).with(d.job.Diff))
	}
	if d.job.Action == rules.ActionSend {
		return d.config.diff(want.with(d.job.Diff.Invert())).Then(d.job.Diff)
	}
	return d.config.diff(want)
}

func (w *world) deliver(t int, takesEffect, refused bool) {
	d := &w.devices[t]
	if takesEffect {
		d.config = d.config.with(w.set(t))
	}
	d.locked = 0
	d.stage, d.outcome = answered, rules.Outcome{Armed: d.job.Action == rules.ActionSend && !d.job.Deadline.IsZero() && t == 0}
	if refused {
		w.faults.refusals--
		d.outcome = rules.Outcome{Refusal: &rules.Refusal{Kind: failure.Precondition}}
	}
}

func (w *world) report(t int) {
	d := &w.devices[t]
	must(rules.Report(w, d.master, d.job, d.outcome))
	d.stage, d.job, d.outcome = idle, nil, rules.Outcome{}
}

// loseConnection forgets all that the master knew, and leaves in the network what it was sending.
func (w *world) loseConnection(t int) {
	d := &w.devices[t]
	if d.locked = 0; d.stage == holdingJob && d.job.Action != rules.ActionPrepare {
		d.late, d.lateTerm = w.set(t), d.master.Term
	}
	d.stage, d.job, d.outcome, d.resists = disconnected, nil, rules.Outcome{}, false
}

func (w *world) deviceMoves(moves []move, t int) []move {
	d := &w.devices[t]
	add := func(name string, optional bool, do func(*world)) {
		moves = append(moves, move{name, letter(t), optional, do})
	}
	if d.removed {
		return moves
	}
	if w.faults.removals > 0 {
		add("the operator removes", true, func(w *world) {
			w.faults.removals--
			w.devices[t] = device{removed: true}
			rules.Drop(w, targetName(t))
			w.targets[t].Removed = true
		})
	}
	switch d.stage {
	case disconnected:
		add("begin a term on", false, func(w *world) { w.beginTerm(t) })
	case termBegun:
		add("synchronize", false, func(w *world) { w.synchronize(t) })
		if t == nonPersistent && w.faults.refusals > 0 && d.config != w.applied(t) {
			add("the resynchronization is refused by", true, func(w *world) { w.resist(t) })
		}
	case idle:
		if d.resists {
			add("synchronize", false, func(w *world) { w.synchronize(t) })
		}
		if len(w.targets[t].Queue) > 0 || d.locked != 0 {
			add("fetch a job for", false, func(w *world) { w.fetch(t) })
		}
		if d.locked != 0 && w.faults.lapses > 0 {
			add("the others take too long for", true, func(w *world) {
				w.faults.lapses--
				must(rules.Lapse(w, w.devices[t].master, w.devices[t].locked))
				w.fetch(t)
			})
		}
	case holdingJob:
		if d.job.Action == rules.ActionPrepare {
			w.prepareMoves(t, add)
			break
		}
		add("the Set is accepted by", false, func(w *world) { w.deliver(t, true, false) })
		if w.faults.refusals > 0 && len(w.set(t)) > 0 {
			add("the Set is refused by", true, func(w *world) { w.deliver(t, false, true) })
			add("the Set is applied, yet refused, by", true, func(w *world) { w.deliver(t, true, true) })
		}
	case answered:
		add("report the answer of", false, func(w *world) { w.report(t) })
	}
	if len(d.late) > 0 && d.lateTerm >= d.election {
		add("a late Set reaches", true, func(w *world) {
			d := &w.devices[t]
			d.config, d.late = d.config.with(d.late), nil
		})
	}
	if w.faults.outages > 0 && d.stage != disconnected {
		add("the connection is lost to", true, func(w *world) {
			w.faults.outages--
			w.loseConnection(t)
			must(rules.Disconnect(w, w.devices[t].master, ""))
		})
	}
	return moves
}

func (w *world) outageMoves(moves []move) []move {
	if w.faults.outages == 0 {
		return moves
	}
	return append(moves,
		// The store goes on calling the targets ready until their next terms begin.
		move{"the node crashes", letter(-1), true, func(w *world) {
			w.faults.outages--
			for t := range targetCount {
				w.loseConnection(t)
			}
		}},
		move{"a restart empties", letter(nonPersistent), true, func(w *world) {
			w.faults.outages--
			w.loseConnection(nonPersistent)
			d := &w.devices[nonPersistent]
			d.config, d.election, d.late = config{}, 0, nil
		}})
}

func (w *world) logged() int { return len(w.log) }

func (w *world) moves() []move {
	moves := w.outageMoves(w.transactionMoves(nil))
	for t := range targetCount {
		moves = w.deviceMoves(moves, t)
	}
	return moves
}

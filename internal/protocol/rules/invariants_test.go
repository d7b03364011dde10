package rules_test

import (
	"fmt"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/protocol/trace"
)

// violation is what an invariant panics with.
type violation string

func demand(holds bool, format string, args ...any) {
	if !holds {
		panic(violation(fmt.Sprintf(format, args...)))
	}
}

// ghost follows the events. The invariants are judged from it, and not from the queues that the guards read.
type ghost struct {
	ended, declined set
	targets         [targetCount]struct {
		proposed, committed, inForce set
		// open holds the proposals that have not come to rest, and unsure those that a device may or may not have.
		open, unsure set
		// applied holds the changes that the device has taken, and that have not been undone or rolled back on it.
		applied set
		// removes holds, for each rollback, the changes that it removes.
		removes [maxLog + 1]set
	}
}

func (g *ghost) fingerprint(b []byte) []byte {
	for t := range g.targets {
		for _, s := range [...]set{g.targets[t].inForce, g.targets[t].open, g.targets[t].unsure, g.targets[t].applied} {
			b = append(b, byte(s))
		}
	}
	return b
}

func before(i rules.Index) set { return only(i) - 1 }
func after(i rules.Index) set  { return ^(before(i) | only(i)) }

// checkEvents holds an action's events against Order and Isolation.
func (w *world) checkEvents() {
	var committing rules.Index
	for _, e := range w.events {
		if e.Kind == rules.EventEnd {
			w.checkEnd(e.Index)
		}
		if e.Index == 0 || e.Target == "" {
			continue
		}
		g, i, tx := &w.ghost.targets[targetNumber(e.Target)], e.Index, w.Transaction(e.Index)
		switch e.Kind {
		case rules.EventInitialize:
			g.proposed, g.open = g.proposed|only(i), g.open|only(i)
		case rules.EventCommit:
			demand(g.open&before(i)&^g.committed == 0, "Order: %d commits on %s before an earlier one has", i, e.Target)
			if committing, g.committed = i, g.committed|only(i); tx.Writes() {
				g.inForce |= only(i)
			}
		case rules.EventRollBack, rules.EventTakeBack:
			demand(g.inForce&after(i) == 0, "Order: %d goes back on %s before a later one has", i, e.Target)
			if g.inForce &^= only(i); e.Kind == rules.EventRollBack {
				g.removes[committing] |= only(i)
			} else {
				demand(!w.ghost.ended.has(i) || tx.Status != change.Applied, "%d was reported as applied, and is taken back", i)
			}
		case rules.EventReinstate:
			g.inForce |= only(i)
		case rules.EventRelease:
			demand(g.committed.has(i), "Order: %d is sent to %s before it is committed", i, e.Target)
			demand(g.open&before(i) == 0, "Order: %d is sent to %s before an earlier one has finished", i, e.Target)
			demand(!tx.Writes() || g.applied == g.inForce&before(i), "Order: %d is sent to %s, which lacks what it was built on", i, e.Target)
			w.checkIsolation(i)
			w.checkPrepared(i)
			g.unsure |= only(i)
		case rules.EventPrepare:
			demand(w.faults.validators[targetNumber(e.Target)] && len(w.Proposals(i)) > 1, "Prepare: %d costs a needless step on %s", i, e.Target)
		case rules.EventDecline:
			w.checkDeclined(i)
		case rules.EventApply:
			if g.open, g.unsure = g.open&^only(i), g.unsure&^only(i); tx.Writes() {
				g.applied |= only(i)
			} else {
				g.applied, g.unsure = g.applied&^g.removes[i], 0
			}
		case rules.EventUndo, rules.EventStick:
			if g.open, g.applied = g.open&^only(i), g.applied&^only(i); !tx.Writes() {
				g.applied |= g.removes[i]
			}
			if g.unsure &^= only(i); e.Kind == rules.EventStick {
				g.unsure |= only(i)
			}
		case rules.EventAbort, rules.EventCancel, rules.EventSkip:
			demand(!g.unsure.has(i) || tx.Kind == change.KindSync, "%d is dropped on %s, though it may have been sent", i, e.Target)
			g.open, g.unsure = g.open&^only(i), g.unsure&^only(i)
		}
	}
	// An applied proposal that is to be undone is open again, with no event of its own.
	for n := range w.log {
		for t, p := range w.log[n].proposals {
			if g := &w.ghost.targets[t]; p.State == change.ProposalUndoing {
				g.open, g.unsure = g.open|only(p.Index), g.unsure|only(p.Index)
			}
		}
	}
	w.checker = w.follow(w.checker)
}

// follow returns the checker of "lockstep verify" as it is after the current action, which must raise no false alarm.
func (m *memory) follow(checker *trace.Checker) *trace.Checker {
	if len(m.events) > 0 {
		checker = checker.Clone()
		if alarms := checker.Check(m.events); len(alarms) > 0 {
			panic(violation(fmt.Sprint("the checker of the trace objects: ", alarms)))
		}
	}
	m.events, m.wrote = nil, false
	return checker
}

func (w *world) checkIsolation(later rules.Index) {
	for i := rules.Index(1); i < later; i++ {
		for _, g := range w.ghost.targets {
			demand(!w.Transaction(i).Serializable() || w.ghost.ended.has(i) || !g.proposed.has(i) || !g.proposed.has(later),
				"Isolation: %d is sent while %d, which is serializable and shares a target, is unfinished", later, i)
		}
	}
	for _, p := range w.Proposals(later) {
		demand(!w.Transaction(later).Serializable() || p.State != change.ProposalCommitted || p.Idle,
			"Isolation: %d is serializable, and is sent before %s has reached it", later, p.Target)
	}
}

func (w *world) checkEnd(i rules.Index) {
	w.ghost.ended |= only(i)
	tx := w.Transaction(i)
	for t, g := range w.ghost.targets {
		if !g.proposed.has(i) || !tx.Writes() {
			continue
		}
		demand(!g.open.has(i), "%d ends while it is open on %s", i, targetName(t))
		demand(tx.Status != change.Applied || g.applied.has(i), "%d is reported as applied, and %s lacks it", i, targetName(t))
		demand(tx.Status == change.Applied || !tx.Serializable() || tx.OnReject == change.Hold || !g.applied.has(i),
			"Consistency: %d is all or nothing, is %s, and stays on %s", i, tx.Status, targetName(t))
	}
}

// checkState is the Consistency invariant, for the store and for each synchronized device.
func (w *world) checkState() {
	for t, g := range w.ghost.targets {
		demand(w.committed[t] == holding(g.inForce), "Consistency: the store holds %v for %s, where %b is in force",
			w.committed[t], targetName(t), g.inForce)
		if d := w.devices[t]; d.stage == idle && !d.resists && g.unsure == 0 {
			demand(d.config == holding(g.applied), "Consistency: %s holds %v, where %b was applied", targetName(t), d.config, g.applied)
			demand(d.config == w.applied(t), "Consistency: %s holds %v, and a resync would give it %v", targetName(t), d.config, w.applied(t))
		}
	}
}

// checkRest judges a state in which nothing more has to happen. Every transaction must have ended, and
// the way out that a held target names must lead to devices that hold what the store does.
func (w *world) checkRest() {
	for {
		for n := range w.log {
			demand(w.log[n].tx.Status.Ended(), "Termination: %d is stuck as %s", n+1, w.log[n].tx.Status)
		}
		way, held := w.wayOut()
		if !held {
			break
		}
		demand(len(w.log) < maxLog, "Termination: the operator cannot clear the hold")
		length := len(w.log)
		w.submit(way)
		demand(len(w.log) > length, "the way out, %v, is refused", way)
		w.runToRest()
		demand(w.log[len(w.log)-1].tx.Status == change.Applied, "the way out, %v, fails: %v", way, w.log[len(w.log)-1].tx.Failure)
	}
	for t, d := range w.devices {
		demand(d.config == w.committed[t] || d.removed, "Consistency: in the end %s holds %v, and the store %v", targetName(t), d.config, w.committed[t])
		demand(d.locked == 0, "Termination: %s stays locked", targetName(t))
		demand(len(w.targets[t].Queue) == 0 && w.targets[t].Confirming == 0, "Termination: %s is not free", targetName(t))
	}
}

func (w *world) wayOut() (way request, held bool) {
	for n, t := range w.targets {
		switch {
		case w.devices[n].removed:
		case len(t.Stranded) > 0:
			return request{Request: change.Request{Rollback: t.Stranded[0], AndLater: true}}, true
		case len(t.Stuck) > 0:
			return request{change.Request{Sync: []change.Target{t.Name}}, []change.Target{t.Name}}, true
		}
	}
	return way, false
}

func (w *world) runToRest() { runToRest(w) }

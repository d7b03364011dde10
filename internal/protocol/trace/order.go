package trace

import (
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

func (c *Checker) initialize(e rules.Event) {
	if e.Index > c.last {
		c.last = e.Index
		c.transactions = append(c.transactions, transaction{index: e.Index, kind: e.Request, holds: e.OnReject == change.Hold})
	}
	tx, t := c.transaction(e.Index), c.target(e.Target)
	if _, own, _ := t.split(e.Index); tx == nil || e.Index != c.last || own != nil {
		c.violate(Order, e, "enters the log after %d", c.last)
		return
	}
	tx.targets = append(tx.targets, e.Target)
	t.proposals = append(t.proposals, proposal{index: e.Index, state: pending, serializable: e.Isolation == change.Serializable})
}

func (c *Checker) validate(e rules.Event) {
	tx := c.transaction(e.Index)
	if tx == nil {
		c.violate(Order, e, "is validated, though it is not under way")
		return
	}
	for _, e.Target = range tx.targets {
		c.checkCommitTurn(e, "is validated")
	}
}

func (c *Checker) checkCommitTurn(e rules.Event, happens string) {
	earlier, _, _ := c.target(e.Target).split(e.Index)
	if n := slices.IndexFunc(earlier, func(p proposal) bool { return p.state == pending }); n >= 0 {
		c.violate(Order, e, "%s before %d has committed or aborted", happens, earlier[n].index)
	}
}

// transition returns the state that an event leads a proposal to, and whether the event may happen to it.
func transition(kind rules.EventKind, tx *transaction, from state) (to state, allowed bool) {
	switch kind {
	case rules.EventCommit:
		return committed, from == pending
	case rules.EventAbort:
		return gone, from == pending
	case rules.EventRelease:
		return released, from == committed
	case rules.EventPrepare, rules.EventPrepared, rules.EventDecline, rules.EventLapse:
		return committed, from == committed
	case rules.EventAdopt:
		return applied, from == committed && tx.kind == change.KindImport
	case rules.EventIdle:
		return idle, from == committed && tx.kind == change.KindRollback
	case rules.EventSkip:
		return skipped, (from == committed || from == idle) && tx.kind == change.KindRollback
	case rules.EventCancel: // A sync that was sent leaves nothing to undo.
		return gone, from == committed || from == idle || tx.kind == change.KindSync && (from == released || from == undoing)
	case rules.EventApply:
		return applied, from == released
	case rules.EventRefuse: // A device may also refuse the confirmation of what it has applied.
		return undoing, from == released || from == applied
	case rules.EventUndo, rules.EventStick: // A rollback with no diff of its own goes back without a take-back.
		return gone, from == undoing || from == released && tx.kind == change.KindRollback
	default:
		return from, false
	}
}

// move follows an event that changes a proposal's state.
func (c *Checker) move(e rules.Event) {
	tx, t := c.transaction(e.Index), c.target(e.Target)
	_, p, _ := t.split(e.Index)
	if p == nil {
		c.violate(Order, e, "has the event %q, though it is not under way", e.Kind)
		return
	}
	to, allowed := transition(e.Kind, tx, p.state)
	if !allowed {
		c.violate(Order, e, "has the event %q while it is %s", e.Kind, p.state)
	}
	p.state = to
	c.checkTerm(e, tx, t)
	switch e.Kind {
	case rules.EventCommit:
		c.checkCommitTurn(e, "commits")
		if tx.kind != change.KindRollback && tx.kind != change.KindSync {
			t.push(layer{index: e.Index, empty: e.Empty})
		}
	case rules.EventRelease, rules.EventAdopt:
		c.checkApplyTurn(e, t)
	case rules.EventPrepare, rules.EventPrepared, rules.EventDecline, rules.EventLapse:
		c.checkPreparation(e, t, p)
	case rules.EventUndo:
		if !tx.holds && (t.inForce(e.Index) || len(p.inverted) > 0) {
			c.violate(Consistency, e, "is undone on the device, and stays in the committed configuration")
		}
	}
	if at, ok := t.findLayer(e.Index); ok {
		t.force[at].applied = to == applied
	}
}

func (c *Checker) checkApplyTurn(e rules.Event, t *target) {
	earlier, _, _ := t.split(e.Index)
	if n := slices.IndexFunc(earlier, func(p proposal) bool { return !p.state.atRest() }); n >= 0 {
		c.violate(Order, e, "goes to the device while %d is %s", earlier[n].index, earlier[n].state)
	} else if at, ok := t.findLayer(e.Index); ok && at > 0 && !t.force[at-1].applied {
		c.violate(Order, e, "goes to the device on top of %d, which was not applied", t.force[at-1].index)
	}
}

// leave ends a change's time in force, which only the newest on its target may do.
func (c *Checker) leave(e rules.Event, t *target, happens string) layer {
	at, ok := t.findLayer(e.Index)
	if t.top() > e.Index && (!ok || !t.force[at].empty) {
		c.violate(Order, e, "%s while %d is in force on top of it", happens, t.top())
	}
	if !ok {
		c.violate(Order, e, "%s, though it is not in force", happens)
		return layer{index: e.Index, applied: true}
	}
	left := t.force[at]
	t.force = slices.Delete(t.force, at, at+1)
	return left
}

func (c *Checker) rollBack(e rules.Event) {
	t := c.target(e.Target)
	left := c.leave(e, t, "is rolled back")
	if left.empty {
		return
	}
	if !left.applied {
		c.violate(Order, e, "is rolled back on a device that has not applied it")
	}
	// The rollback is the latest to have committed here.
	for n, p := range slices.Backward(t.proposals) {
		if p.state == committed && c.transaction(p.index).kind == change.KindRollback {
			t.proposals[n].inverted = append(p.inverted, left)
			return
		}
	}
	c.violate(Order, e, "is rolled back, though no rollback has committed")
}

func (c *Checker) takeBack(e rules.Event) {
	t := c.target(e.Target)
	_, p, later := t.split(e.Index)
	if n := slices.IndexFunc(later, func(q proposal) bool { return len(q.inverted) > 0 }); n >= 0 {
		c.violate(Order, e, "is taken back before %d", later[n].index)
	}
	if p != nil && len(p.inverted) > 0 {
		if t.top() > e.Index {
			c.violate(Order, e, "is taken back before %d", t.top())
		}
		for _, l := range p.inverted {
			t.push(l)
		}
		p.inverted = nil
	} else if left := c.leave(e, t, "is taken back"); left.applied && p == nil {
		c.violate(Order, e, "is taken back after it was reported as applied")
	}
	if p != nil && (p.state == released || p.state == applied) {
		p.state = undoing
	}
}

func (c *Checker) mastership(e rules.Event) {
	t := c.target(e.Target)
	switch term := uint64(e.Term); {
	case e.Kind == rules.EventTerm && term <= t.term:
		c.violate(Order, e, "term %d begins after term %d", term, t.term)
	case e.Kind != rules.EventTerm && term != t.term:
		c.violate(Order, e, "the event %q comes from term %d during term %d", e.Kind, term, t.term)
	case e.Kind != rules.EventBaseline: // A subtree that can be read at last is taken in without a new term.
		t.term, t.ready, t.resists = term, e.Kind == rules.EventReady, e.Kind == rules.EventResist
		t.prepares = e.Prepares
	}
}

// checkTerm holds an event that names a term against the target's own.
func (c *Checker) checkTerm(e rules.Event, tx *transaction, t *target) {
	switch term := uint64(e.Term); {
	case term == 0:
	case term != t.term:
		c.violate(Order, e, "has the event %q from term %d during term %d", e.Kind, term, t.term)
	case t.resists && (tx.kind == change.KindRollback || tx.kind == change.KindSync || e.Kind == rules.EventUndo || e.Kind == rules.EventStick):
	case !t.ready:
		c.violate(Order, e, "has the event %q before the device is synchronized in term %d", e.Kind, term)
	}
}

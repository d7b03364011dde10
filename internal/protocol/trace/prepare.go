package trace

import (
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// checkPreparation follows a device's validation of a proposal.
func (c *Checker) checkPreparation(e rules.Event, t *target, p *proposal) {
	if e.Kind == rules.EventPrepare {
		p.asked = t.term
		c.checkApplyTurn(e, t)
	} else if p.asked != t.term {
		c.violate(Order, e, "has the event %q, though its device was not asked in term %d", e.Kind, t.term)
	}
	p.prepared, p.declined = e.Kind == rules.EventPrepared, p.declined || e.Kind == rules.EventDecline
}

// checkPrepared requires, of a serializable transaction that has just gone to several devices, that each one which can
// has validated it under a lock that it still has. A rollback need not ask a device that has an undo to try first.
func (c *Checker) checkPrepared(e rules.Event, tx *transaction) {
	var senders, unprepared []change.Target
	for _, e.Target = range tx.targets {
		t := c.target(e.Target)
		_, p, _ := t.split(e.Index)
		if p.declined {
			c.violate(Isolation, e, "is released, though this device refused it at validation")
		}
		if p.state != released || !p.serializable || tx.kind == change.KindSync {
			continue
		}
		asked := p.asked == t.term
		if senders = append(senders, t.name); t.prepares && (!asked || !p.prepared) && (asked || tx.kind != change.KindRollback) {
			unprepared = append(unprepared, t.name)
		}
	}
	if len(senders) > 1 && len(unprepared) > 0 {
		e.Target = unprepared[0]
		c.violate(Isolation, e, "is released before this device has validated it")
	}
}

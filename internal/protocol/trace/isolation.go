package trace

import (
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// checkWhole looks at all of a transaction's targets after a commit or a release on some of them.
func (c *Checker) checkWhole(e rules.Event) {
	tx := c.transaction(e.Index)
	if tx == nil || e.Kind != rules.EventCommit && e.Kind != rules.EventRelease {
		return
	}
	if e.Kind == rules.EventRelease {
		c.checkPrepared(e, tx)
	}
	for _, e.Target = range tx.targets {
		earlier, p, _ := c.target(e.Target).split(e.Index)
		if e.Kind == rules.EventCommit {
			if p.state == pending {
				c.violate(Isolation, e, "commits on other targets and not on this one")
			}
			continue
		}
		if n := slices.IndexFunc(earlier, func(q proposal) bool { return q.serializable }); n >= 0 {
			c.violate(Isolation, e, "is released while %d, which is serializable, is unfinished", earlier[n].index)
		}
		if p.serializable && p.state == committed {
			c.violate(Isolation, e, "is serializable, and is released on other targets and not on this one")
		}
	}
}

func (c *Checker) end(e rules.Event) {
	at, ok := c.findTransaction(e.Index)
	if !ok {
		// A transaction that is refused for the length of a queue has no proposal, so this is its only event.
		if e.Index <= c.last || e.Status != change.Aborted {
			c.violate(Order, e, "ends, though it is not under way")
		}
		c.last = max(c.last, e.Index)
		return
	}
	tx := c.transactions[at]
	for _, e.Target = range tx.targets {
		t := c.target(e.Target)
		earlier, p, _ := t.split(e.Index)
		stays := p.state == applied && (t.inForce(e.Index) || len(p.inverted) > 0)
		switch {
		case !p.state.atRest(), e.Status == change.Applied && p.state == gone:
			c.violate(Order, e, "ends as %s while it is %s", e.Status, p.state)
		case e.Status != change.Applied && p.serializable && !tx.holds && stays:
			c.violate(Isolation, e, "is all or nothing, and ends as %s while it stays applied here", e.Status)
		}
		t.proposals = slices.Delete(t.proposals, len(earlier), len(earlier)+1)
	}
	c.transactions = slices.Delete(c.transactions, at, at+1)
}

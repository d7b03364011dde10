package trace

import (
	"cmp"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

type transaction struct {
	index change.Index
	kind  change.Kind
	// holds is set when a refused change stays in force.
	holds   bool
	targets []change.Target
}

type target struct {
	name change.Target
	term uint64
	// ready is set once the device is synchronized in that term, and resists while it refuses to be.
	ready, resists bool
	// prepares is set when the device can validate a change without applying it.
	prepares bool
	// proposals holds those of the unfinished transactions, and force the changes in force; both by index.
	proposals []proposal
	force     []layer
}

type proposal struct {
	index        change.Index
	state        state
	serializable bool
	// asked is the term in which the device was last asked to validate it, and prepared is set while it stays locked after that.
	asked              uint64
	prepared, declined bool
	// inverted holds the changes whose time in force a rollback ends, newest first.
	inverted []layer
}

// layer is a change in force.
type layer struct {
	index   change.Index
	applied bool
	// empty is set when it changes nothing, so that nothing lies on top of it or beneath it.
	empty bool
}

type state string

const (
	pending   state = "not committed"
	committed state = "not released"
	idle      state = "waiting for an undo"
	released  state = "with its device"
	undoing   state = "being undone"
	applied   state = "applied"
	skipped   state = "skipped"
	gone      state = "given up"
)

func (s state) atRest() bool { return s == applied || s == skipped || s == gone }

func (c *Checker) findTransaction(i change.Index) (int, bool) {
	return slices.BinarySearchFunc(c.transactions, i, func(tx transaction, i change.Index) int { return cmp.Compare(tx.index, i) })
}

// transaction returns nil unless the transaction is unfinished.
func (c *Checker) transaction(i change.Index) *transaction {
	if at, ok := c.findTransaction(i); ok {
		return &c.transactions[at]
	}
	return nil
}

// target returns a pointer that lasts until another target is first named.
func (c *Checker) target(name change.Target) *target {
	at, ok := slices.BinarySearchFunc(c.targets, name, func(t target, name change.Target) int { return cmp.Compare(t.name, name) })
	if !ok {
		c.targets = slices.Insert(c.targets, at, target{name: name})
	}
	return &c.targets[at]
}

// split returns the proposals before i, that of i or nil, and those after it.
func (t *target) split(i change.Index) (earlier []proposal, own *proposal, later []proposal) {
	at, ok := slices.BinarySearchFunc(t.proposals, i, func(p proposal, i change.Index) int { return cmp.Compare(p.index, i) })
	if !ok {
		return t.proposals[:at], nil, t.proposals[at:]
	}
	return t.proposals[:at], &t.proposals[at], t.proposals[at+1:]
}

func (t *target) findLayer(i change.Index) (int, bool) {
	return slices.BinarySearchFunc(t.force, i, func(l layer, i change.Index) int { return cmp.Compare(l.index, i) })
}

func (t *target) inForce(i change.Index) bool {
	_, ok := t.findLayer(i)
	return ok
}

func (t *target) push(l layer) {
	at, _ := t.findLayer(l.index)
	t.force = slices.Insert(t.force, at, l)
}

// rename gives all that is known of a target to its new name.
func (c *Checker) rename(e rules.Event) {
	moved := *c.target(e.From)
	*c.target(e.From) = target{name: e.From}
	t := c.target(e.Target)
	moved.name, moved.term, moved.ready = e.Target, max(moved.term, t.term), false
	*t = moved
	for _, p := range moved.proposals {
		tx := c.transaction(p.index)
		tx.targets = slices.Clone(tx.targets)
		tx.targets[slices.Index(tx.targets, e.From)] = e.Target
	}
}

// top returns the newest change in force that changes something, or zero.
func (t *target) top() change.Index {
	for _, l := range slices.Backward(t.force) {
		if !l.empty {
			return l.index
		}
	}
	return 0
}

// Clone returns a checker that goes on from here without affecting c.
func (c *Checker) Clone() *Checker {
	clone := &Checker{last: c.last, transactions: slices.Clone(c.transactions), targets: slices.Clone(c.targets)}
	// A transaction's targets and a proposal's inverted are only appended to, so they are shared until then.
	for n := range clone.transactions {
		clone.transactions[n].targets = slices.Clip(clone.transactions[n].targets)
	}
	for n := range clone.targets {
		t := &clone.targets[n]
		t.proposals, t.force = slices.Clone(t.proposals), slices.Clone(t.force)
		for m := range t.proposals {
			t.proposals[m].inverted = slices.Clip(t.proposals[m].inverted)
		}
	}
	return clone
}

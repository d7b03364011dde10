// Package trace checks the Order and Isolation invariants on the events that the protocol records.
//
// It does no I/O, and shares nothing with package rules but the Event type, so that a fault in a rule cannot
// hide itself. Its memory follows what is unfinished or in force, not the length of the trace.
package trace

import (
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Invariant names a guarantee.
type Invariant string

// The invariants. Consistency also needs the configurations, which package verify reads.
const (
	Order       Invariant = "Order"
	Isolation   Invariant = "Isolation"
	Consistency Invariant = "Consistency"
)

// Violation is one breach of an invariant. Index and Target are zero where they do not apply.
type Violation struct {
	Invariant Invariant     `json:"invariant"`
	Index     change.Index  `json:"index,omitempty"`
	Target    change.Target `json:"target,omitempty"`
	Text      string        `json:"text"`
}

// String returns the violation as one line.
func (v Violation) String() string {
	line := string(v.Invariant) + ": "
	if v.Target != "" {
		line += string(v.Target) + ": "
	}
	if v.Index != 0 {
		line += fmt.Sprintf("transaction %d ", v.Index)
	}
	return line + v.Text
}

// Checker follows one trace. The zero value expects it from its beginning.
type Checker struct {
	last         change.Index  // the newest transaction so far
	transactions []transaction // the unfinished ones, by index
	targets      []target      // by name
	found        []Violation
}

// Check takes the events of one atomic write, and returns what they violate.
func (c *Checker) Check(write []rules.Event) []Violation {
	for len(write) > 0 {
		// What happens to several of a transaction's proposals at once is recorded side by side.
		n := 1
		for n < len(write) && write[n].Index == write[0].Index && together(write[0].Kind, write[n].Kind) {
			n++
		}
		for _, e := range write[:n] {
			c.event(e)
		}
		c.checkWhole(write[0])
		write = write[n:]
	}
	found := c.found
	c.found = nil
	return found
}

func together(first, next rules.EventKind) bool {
	switch first {
	case rules.EventCommit:
		return next == rules.EventCommit || next == rules.EventAdopt
	case rules.EventRelease:
		return next == rules.EventRelease || next == rules.EventSkip
	default:
		return false
	}
}

func (c *Checker) event(e rules.Event) {
	switch e.Kind {
	case rules.EventTerm, rules.EventBaseline, rules.EventReady, rules.EventResist, rules.EventDiffer:
		c.mastership(e)
	case rules.EventRename:
		c.rename(e)
	case rules.EventNote:
		c.last = max(c.last, e.Index)
	case rules.EventInitialize:
		c.initialize(e)
	case rules.EventRollBack:
		c.rollBack(e)
	case rules.EventValidate:
		c.validate(e)
	case rules.EventEnd:
		c.end(e)
	case rules.EventTakeBack:
		c.takeBack(e)
	case rules.EventReinstate:
		if !c.target(e.Target).inForce(e.Index) {
			c.violate(Order, e, "is reinstated, though no rollback of it was taken back")
		}
	case rules.EventConfirm, rules.EventExtend:
	default:
		c.move(e)
	}
}

func (c *Checker) violate(invariant Invariant, e rules.Event, format string, args ...any) {
	c.found = append(c.found, Violation{Invariant: invariant, Index: e.Index, Target: e.Target, Text: fmt.Sprintf(format, args...)})
}

// Standing is what the trace so far says of one target. Its lists are oldest first.
type Standing struct {
	// InForce holds the changes that make up the committed configuration.
	InForce []change.Index
	// Unapplied holds the changes and rollbacks that are in the committed configuration, and that the device has not taken.
	Unapplied []change.Index
	// InFlight holds the proposals that the device may or may not have.
	InFlight []change.Index
	// Ready is set once the device is synchronized in the current term.
	Ready bool
}

// Standing returns what the trace so far says of a target.
func (c *Checker) Standing(name change.Target) Standing {
	t := c.target(name)
	s := Standing{Ready: t.ready}
	for _, l := range t.force {
		if s.InForce = append(s.InForce, l.index); !l.applied {
			s.Unapplied = append(s.Unapplied, l.index)
		}
	}
	for _, p := range t.proposals {
		if len(p.inverted) > 0 && p.state != applied {
			s.Unapplied = append(s.Unapplied, p.index)
		}
		if p.state == released || p.state == undoing {
			s.InFlight = append(s.InFlight, p.index)
		}
	}
	slices.Sort(s.Unapplied)
	return s
}

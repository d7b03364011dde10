package rules

import (
	"errors"
	"fmt"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// Term numbers the connections to one device. It is the gNMI master-arbitration election ID.
type Term uint64

// Node names one run of one server. A server that restarts, or loses its lease, comes back under another.
type Node string

// Link is the state of the connection to a device.
type Link string

// The states of a link.
const (
	LinkConnecting  Link = "" // no attempt has ended since the target got its master
	LinkSyncing     Link = "syncing"
	LinkReady       Link = "ready"
	LinkUnreachable Link = "unreachable"
)

// Mastership says who owns a target's connection, and how it fares.
type Mastership struct {
	Master Node `json:"master,omitempty"`
	Term   Term `json:"term,omitempty"`
	Link   Link `json:"link,omitempty"`
	// Resists is set while the link is syncing and the device refuses its applied configuration.
	Resists bool `json:"resists,omitempty"`
	// Differs is set while the link is syncing and a doubted device does not hold it.
	Differs bool `json:"differs,omitempty"`
	// Reason says why the link is unreachable, or what the device refuses. It may quote the device.
	Reason string `json:"reason,omitempty"`
	// Prepares is set when the device can validate a change without applying it.
	Prepares bool `json:"prepares,omitempty"`
	Preparation
}

// Takes reports whether the link is fit for a transaction of this kind. A device that resists gets no further
// change, but what changes its applied configuration to one that it accepts must get through.
func (m Mastership) Takes(kind change.Kind) bool {
	return m.Link == LinkReady || m.Resists && (kind == change.KindRollback || kind == change.KindSync || kind == change.KindImport)
}

// Master is a node's claim to a target in one term. Every action of a master presents it.
type Master struct {
	Target change.Target
	Node   Node
	Term   Term
}

// ErrDeposed tells a master that its term is over.
var ErrDeposed = errors.New("another master has taken the target")

func (m Master) check(s State) (*Target, error) {
	t := s.Target(m.Target)
	if t.Master != m.Node || t.Term != m.Term {
		return nil, ErrDeposed
	}
	return t, nil
}

// Assign makes node the target's master, which fences the previous one out of the store.
// The empty node leaves the target free for another to take.
func Assign(s State, name change.Target, node Node) Master {
	t := s.Target(name)
	t.Mastership, t.Removed = Mastership{Master: node, Term: t.Term}, t.Removed && node == ""
	return Master{Target: name, Node: node, Term: t.Term}
}

// BeginTerm starts a higher term for a new connection. Nothing is released or sent until Synchronized.
func BeginTerm(s State, m Master) (Master, error) {
	t, err := m.check(s)
	if err != nil {
		return m, err
	}
	t.Term++
	t.Link, t.Resists, t.Differs, m.Term = LinkSyncing, false, false, t.Term
	t.Prepares, t.Preparation = false, Preparation{}
	s.Record(Event{Kind: EventTerm, Target: t.Name, Term: t.Term})
	return m, nil
}

// Synchronized opens the term for changes: the device is known to hold its applied configuration.
// resent is what a resynchronization changed on it, which goes on record.
func Synchronized(s State, m Master, resent leaf.Diff) error {
	t, err := m.check(s)
	if err != nil {
		return err
	}
	if trust(s, t); len(resent) > 0 {
		note(s, t, change.KindResync, resent)
	}
	t.Link, t.Resists, t.Takeover, t.Reason = LinkReady, false, false, ""
	s.Record(Event{Kind: EventReady, Target: t.Name, Term: t.Term, Prepares: t.Prepares})
	return nil
}

// Resist records that the device refuses its applied configuration in this term. Its master goes on trying.
func Resist(s State, m Master, r Refusal) error {
	t, err := m.check(s)
	if err != nil {
		return err
	}
	if !t.Resists {
		s.Record(Event{Kind: EventResist, Target: t.Name, Term: t.Term})
	}
	trust(s, t)
	t.Resists, t.Takeover = true, false
	t.Reason = fmt.Sprintf("it refuses its applied configuration: %s; roll back what it refuses, or keep what it has with %s", r.Text, t.command("import"))
	return nil
}

// Disconnect records that the device cannot be reached, and why.
func Disconnect(s State, m Master, reason string) error {
	t, err := m.check(s)
	if err == nil {
		t.Link, t.Resists, t.Differs, t.Reason = LinkUnreachable, false, false, reason
		t.Preparation = Preparation{}
	}
	return err
}

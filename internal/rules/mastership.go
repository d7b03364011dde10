package rules

import (
	"errors"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/leaf"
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
	// Reason says why the link is unreachable. It may quote the device.
	Reason string `json:"reason,omitempty"`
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
	t.Master, t.Link, t.Reason = node, LinkConnecting, ""
	return Master{Target: name, Node: node, Term: t.Term}
}

// BeginTerm starts a higher term for a new connection. Nothing is released or sent until Synchronized.
func BeginTerm(s State, m Master) (Master, error) {
	t, err := m.check(s)
	if err != nil {
		return m, err
	}
	t.Term++
	t.Link, m.Term = LinkSyncing, t.Term
	s.Record(Event{Kind: EventTerm, Target: t.Name, Term: t.Term})
	return m, nil
}

// Synchronized opens the term for changes: the device is known to hold its applied configuration.
func Synchronized(s State, m Master) error {
	t, err := m.check(s)
	if err != nil {
		return err
	}
	t.Link, t.Reason = LinkReady, ""
	s.Record(Event{Kind: EventReady, Target: t.Name, Term: t.Term})
	return nil
}

// Disconnect records that the device cannot be reached, and why.
func Disconnect(s State, m Master, reason string) error {
	t, err := m.check(s)
	if err == nil {
		t.Link, t.Reason = LinkUnreachable, reason
	}
	return err
}

// InForce returns the changes in force on a target, oldest first.
func InForce(s State, name change.Target) []*Proposal {
	var chain []*Proposal
	for i := s.Target(name).Head; i != 0; i = chain[len(chain)-1].Previous {
		chain = append(chain, s.Proposal(i, name))
	}
	slices.Reverse(chain)
	return chain
}

// FirstContact is a device's own configuration, and the changes that were committed before it was known.
type FirstContact struct {
	// Base is the target's revision that Rebased was worked out at.
	Base   Revision
	Leaves []leaf.Leaf
	// Model is the digest of the model that they were read with.
	Model   string
	Skipped int
	// Rebased holds a diff for each of InForce, worked out again on top of Leaves.
	Rebased []leaf.Diff
}

// Baseline slides the device's own configuration beneath the changes that wait for it, so that they change only
// what they name and their undo gives the device back what it held. It reports false if the target was written
// since Base, and the caller must start again.
func Baseline(s State, m Master, c FirstContact) (bool, error) {
	t, err := m.check(s)
	if err != nil || t.Baseline != 0 || t.Revision != c.Base {
		return err == nil && t.Baseline != 0, err
	}
	waiting := InForce(s, t.Name)
	for _, p := range slices.Backward(waiting) {
		write(s, t, s.Diff(p).Invert(), Author{})
	}
	t.Baseline, t.Skipped = write(s, t, leaf.Compare(nil, c.Leaves), Author{}), c.Skipped
	t.Covered = c.Model
	for n, p := range waiting {
		s.SetDiff(p, c.Rebased[n])
		p.Revision = write(s, t, c.Rebased[n], Author{Index: p.Index})
	}
	s.Record(Event{Kind: EventBaseline, Target: t.Name, Term: t.Term})
	return true, nil
}

// Drop gives up on a target that has left the inventory. What waits for it is taken back as after a refusal, and
// what it may have been sent stays unknown, so the target is held should it return.
func Drop(s State, name change.Target) {
	t := s.Target(name)
	Assign(s, name, "")
	cause := Failf(failure.Aborted, "%s was removed from the inventory", name)
	var roots []*Proposal
	for _, i := range t.Queue {
		if p := s.Proposal(i, name); p.live() && p.State != change.ProposalApplied {
			roots = append(roots, together(s, p)...)
		}
	}
	for _, p := range withDependents(s, roots...) {
		takeBack(s, p, cause)
	}
	if len(t.Queue) == 0 {
		return
	}
	if p := s.Proposal(t.Queue[0], name); p.State == change.ProposalUndoing {
		tx := s.Transaction(p.Index)
		record(s, EventStick, p)
		stick(s, tx, p, &Refusal{Kind: failure.Unavailable, Text: cause.Summary})
		settle(s, tx, p)
	}
}

package rules

import (
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// Proposal is one target's part of a transaction. State follows the device, and InForce the store.
type Proposal struct {
	Index  Index         `json:"index"`
	Target change.Target `json:"target"`
	// Dependency is the target's previous proposal.
	Dependency Index                `json:"dependency,omitempty"`
	State      change.ProposalState `json:"state"`
	Failure    *Failure             `json:"failure,omitempty"`

	// Base is the target's revision that the diff was validated on.
	Base Revision `json:"base,omitempty"`
	// Revision is when the diff was committed.
	Revision Revision `json:"revision,omitempty"`
	// InForce is set while the diff is part of the committed configuration.
	InForce bool `json:"in_force,omitempty"`
	// Previous is the target's Head before this proposal moved it.
	Previous Index `json:"previous,omitempty"`

	// Empty marks a change that left the committed configuration as it was. It never becomes the target's Head,
	// so it stands in nobody's way.
	Empty bool `json:"empty,omitempty"`
	// Scope is set when the diff was validated in a scope that had not been read from the device yet.
	Scope Scope `json:"scope,omitzero"`
	// Warning says which rules the model only warned of, and how the device differed when it was read back. It may quote values.
	Warning string `json:"warning,omitempty"`

	// Idle marks a rollback that sends nothing, and only waits for an earlier proposal's undo.
	Idle bool `json:"idle,omitempty"`
	// Term is the mastership term in which the proposal was released.
	Term Term `json:"term,omitempty"`
	// Armed is set while the device's own commit-confirmed timer runs.
	Armed bool `json:"armed,omitempty"`

	// Gist is what the store notes of a large diff. No rule depends on it.
	Gist leaf.Gist `json:"gist,omitzero"`
}

// Claim is something that a request writes, whether or not that changes the committed configuration.
type Claim struct {
	// Path is a leaf that it sets, an entry that it creates, or else the part of Whole before any wildcard.
	Path leaf.Path
	// Whole is the path of a delete or a replace, which may have wildcards.
	Whole string
}

func (p *Proposal) applied() bool { return p.State == change.ProposalApplied }

// move is the only place where a proposal's state changes, so that its transaction's counts stay true.
func (p *Proposal) move(tx *Transaction, to change.ProposalState) {
	tx.count(p.State, -1)
	p.State = to
	tx.count(p.State, +1)
}

func (tx *Transaction) count(state change.ProposalState, by int) {
	if !state.AtRest() {
		tx.Open += by
	}
	if state == change.ProposalCommitted {
		tx.Unreleased += by
	}
}

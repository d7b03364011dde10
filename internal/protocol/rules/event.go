package rules

import "github.com/lockstep-config/lockstep/change"

// Event is one line of the trace that the actions leave, and that "lockstep verify" checks.
type Event struct {
	Kind   EventKind     `json:"event"`
	Index  Index         `json:"index,omitempty"`
	Target change.Target `json:"target,omitempty"`
	Term   Term          `json:"term,omitempty"`
	// Request, Isolation and OnReject are set on EventInitialize, and Status on EventEnd.
	Request   change.Kind      `json:"request,omitempty"`
	Isolation change.Isolation `json:"isolation,omitempty"`
	OnReject  change.OnReject  `json:"on_reject,omitempty"`
	Status    change.Status    `json:"status,omitempty"`
	// Empty is set on the EventCommit and the EventRollBack of a change that changes nothing on its target.
	Empty bool `json:"empty,omitempty"`
	// Prepares is set on the EventReady of a device that can validate a change without applying it.
	Prepares bool `json:"prepares,omitempty"`
	// From is the earlier name, on EventRename.
	From change.Target `json:"from,omitempty"`
}

// EventKind says what happened.
type EventKind string

// Events of a whole transaction.
const (
	EventValidate EventKind = "validate"
	EventConfirm  EventKind = "confirm"
	EventExtend   EventKind = "extend" // its deadline for confirmation moved
	EventEnd      EventKind = "end"
)

// Events of one proposal.
const (
	EventInitialize EventKind = "initialize"
	EventCommit     EventKind = "commit"
	EventRollBack   EventKind = "roll-back" // a rollback's commit ended this applied change's time in force
	EventReinstate  EventKind = "reinstate" // that rollback was taken back, so the change is in force again
	EventTakeBack   EventKind = "take-back" // removed from the committed configuration before it had finished
	EventPrepare    EventKind = "prepare"   // the device is asked to validate it
	EventPrepared   EventKind = "prepared"
	EventDecline    EventKind = "decline" // the device refuses it at validation
	EventLapse      EventKind = "lapse"   // the prepared device has waited too long for the others, and is unlocked
	EventRelease    EventKind = "release"
	EventApply      EventKind = "apply"
	EventAdopt      EventKind = "adopt" // an import: the device had it already
	EventIdle       EventKind = "idle"  // a rollback that sends nothing here, and waits for an earlier proposal's undo
	EventSkip       EventKind = "skip"
	EventRefuse     EventKind = "refuse"
	EventAbort      EventKind = "abort"  // at rest before commit
	EventCancel     EventKind = "cancel" // at rest after commit, without the device's word
	EventUndo       EventKind = "undo"
	EventStick      EventKind = "stick" // the device refused the undo
)

// Events of a target.
const (
	EventTerm     EventKind = "term"
	EventBaseline EventKind = "baseline"
	EventResist   EventKind = "resist" // the device refuses its applied configuration
	EventReady    EventKind = "ready"  // synchronized in this term
	EventDiffer   EventKind = "differ" // the device may not be the one that the store knows
	EventRename   EventKind = "rename"
	EventNote     EventKind = "note" // an entry of the log that records what Lockstep did by itself
)

func record(s State, kind EventKind, p *Proposal) {
	s.Record(Event{Kind: kind, Index: p.Index, Target: p.Target})
}

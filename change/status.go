package change

// Status is how far a transaction has come.
type Status string

// The statuses, in the order in which a transaction can pass through them.
const (
	Pending     Status = "pending"     // in the log
	Validated   Status = "validated"   // accepted by every target's model
	Committed   Status = "committed"   // readable from the store, and on its way to the devices
	Unconfirmed Status = "unconfirmed" // applied, and taken back unless it is confirmed in time
	Applied     Status = "applied"     // ended: every device has it
	Failed      Status = "failed"      // ended: a device refused it
	Aborted     Status = "aborted"     // ended: invalid, canceled, or taken back before it was done
)

// Ended reports whether the status is final.
func (s Status) Ended() bool { return s == Applied || s == Failed || s == Aborted }

// ProposalState is how far one target's part of a transaction has come.
type ProposalState string

// The states of a proposal.
const (
	ProposalPending    ProposalState = "pending"    // not committed
	ProposalCommitted  ProposalState = "committed"  // waiting for its turn or its device; never sent
	ProposalReleased   ProposalState = "released"   // handed to the master: the device may or may not have it
	ProposalConfirming ProposalState = "confirming" // applied and confirmed; the device's own timer still runs
	ProposalUndoing    ProposalState = "undoing"    // to be removed from the device
	ProposalApplied    ProposalState = "applied"    // at rest: the device took it
	ProposalSkipped    ProposalState = "skipped"    // at rest: a rollback with nothing to send here
	ProposalAborted    ProposalState = "aborted"    // at rest: never sent, or given up
	ProposalUndone     ProposalState = "undone"     // at rest: sent, and the device is without it again
	ProposalStuck      ProposalState = "stuck"      // at rest: the device refused the undo
)

// AtRest reports whether nothing more is to be done for the proposal.
func (s ProposalState) AtRest() bool {
	return s != ProposalPending && s != ProposalCommitted && !s.InFlight()
}

// InFlight reports whether the proposal is with the target's master.
func (s ProposalState) InFlight() bool {
	return s == ProposalReleased || s == ProposalConfirming || s == ProposalUndoing
}

// Verdict is what came of asking a device about a change in a dry run. A device that refuses fails the dry run instead.
type Verdict string

// The verdicts.
const (
	Accepted Verdict = "accepted"  // the device validated the change
	NotAsked Verdict = "not-asked" // the device cannot validate a change without applying it
)

// IntentAction is what a transaction does to an intent on one target.
type IntentAction string

// The actions.
const (
	IntentAdded   IntentAction = "added"
	IntentChanged IntentAction = "changed"
	IntentRemoved IntentAction = "removed"
)

// IntentState says how an intent stands. Where several apply, the latest in this list counts.
type IntentState string

// The states.
const (
	InSync     IntentState = "in sync"     // the committed configuration has all that it lists
	Overruled  IntentState = "overruled"   // an intent with a higher priority wants something else
	Overridden IntentState = "overridden"  // a plain change has altered what it owns
	OutOfDate  IntentState = "out of date" // labels, variables or targets have changed since it was applied
)

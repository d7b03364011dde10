package rules

import "time"

// Sketch is what the store notes of a transaction, so that it can be shown without reading its proposals or the trace.
// No rule depends on it. It is zero in a record that an earlier release wrote.
type Sketch struct {
	// Width counts its proposals.
	Width int `json:"width"`
	// These say how long after its creation the last of its targets got that far. Zero means that none has.
	Validated time.Duration `json:"validated,omitempty"`
	Committed time.Duration `json:"committed,omitempty"`
	Sent      time.Duration `json:"sent,omitempty"`
	Accepted  time.Duration `json:"accepted,omitempty"`
	Refused   time.Duration `json:"refused,omitempty"`
	Confirmed time.Duration `json:"confirmed,omitempty"`
	Undone    time.Duration `json:"undone,omitempty"`
}

// Note takes in an event of the transaction, so long after its creation.
func (s *Sketch) Note(kind EventKind, after time.Duration) {
	switch after = max(after, 1); kind {
	case EventValidate:
		s.Validated = after
	case EventCommit:
		s.Committed = after
	case EventRelease:
		s.Sent = after
	case EventApply:
		s.Accepted = after
	case EventRefuse, EventDecline:
		s.Refused = after
	case EventConfirm:
		s.Confirmed = after
	case EventUndo:
		s.Undone = after
	}
}

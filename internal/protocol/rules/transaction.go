package rules

import (
	"fmt"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Transaction is one entry of the log.
type Transaction struct {
	Index     Index            `json:"index"`
	ID        string           `json:"id"`
	Kind      change.Kind      `json:"kind"`
	Isolation change.Isolation `json:"isolation"`
	OnReject  change.OnReject  `json:"on_reject"`
	// Subject is the transaction that a rollback, a revert or a restore names.
	Subject       Index         `json:"subject,omitempty"`
	AndLater      bool          `json:"and_later,omitempty"`
	ConfirmWithin time.Duration `json:"confirm_within,omitempty"`
	// Bound marks a sync that may send only the diffs which it was validated with.
	Bound bool `json:"bound,omitempty"`

	Status change.Status `json:"status"`
	// Failure is set as soon as the transaction cannot succeed, which may be before it has ended.
	Failure *Failure `json:"failure,omitempty"`
	// Unchanged is set when the transaction changed nothing, in the store or on a device.
	Unchanged bool `json:"unchanged,omitempty"`
	// Warned is set when one of its proposals has a warning.
	Warned bool `json:"warned,omitempty"`
	// Warning says what the transaction leaves out. It may name targets, and quotes no path and no value.
	Warning string `json:"warning,omitempty"`
	// Revision is the configuration as the transaction left it.
	Revision     Revision `json:"revision,omitempty"`
	RolledBackBy Index    `json:"rolled_back_by,omitempty"`
	// Deadline is when an unconfirmed change is taken back. The clock starts when it is first released.
	Deadline  time.Time `json:"deadline,omitzero"`
	Confirmed bool      `json:"confirmed,omitempty"`

	// Open counts the proposals that are not at rest, and Unreleased those of them that are Committed.
	// They keep a device's answer from costing a pass over a thousand proposals.
	Open       int `json:"open,omitempty"`
	Unreleased int `json:"unreleased,omitempty"`

	Created time.Time `json:"created"`
	Ended   time.Time `json:"ended,omitzero"`
	Sketch  Sketch    `json:"sketch,omitzero"`
}

// Serializable reports whether the transaction is all or nothing, and excludes later ones while it runs.
func (tx *Transaction) Serializable() bool { return tx.Isolation == change.Serializable }

// Uncommitted reports whether the transaction has neither committed nor ended.
func (tx *Transaction) Uncommitted() bool {
	return tx.Status == change.Pending || tx.Status == change.Validated
}

// NeedsConfirmation reports whether the transaction is taken back at its deadline.
func (tx *Transaction) NeedsConfirmation() bool {
	return tx.ConfirmWithin > 0 && !tx.Confirmed && !tx.Status.Ended()
}

// fail keeps the first failure, except that a device's refusal outranks any other.
func (tx *Transaction) fail(f *Failure) {
	if tx.Failure == nil || f.Refusal && !tx.Failure.Refusal {
		tx.Failure = f
	}
}

// Failure says why a transaction or a proposal did not succeed. It is never changed once made.
type Failure struct {
	Kind failure.Kind `json:"kind"`
	// Summary quotes no path and no value, so it may go to logs and to Temporal.
	Summary string `json:"summary"`
	// Detail, when set, is the full text. It is for the caller and for those who may read Targets.
	Detail  string          `json:"detail,omitempty"`
	Targets []change.Target `json:"targets,omitempty"`
	// Refusal is set when a device said no.
	Refusal bool `json:"refusal,omitempty"`
}

// Failf returns a failure whose whole text is safe to show to anyone.
func Failf(kind failure.Kind, format string, args ...any) *Failure {
	return &Failure{Kind: kind, Summary: fmt.Sprintf(format, args...)}
}

// Text returns the fullest description.
func (f *Failure) Text() string {
	if f.Detail != "" {
		return f.Detail
	}
	return f.Summary
}

// Err returns the failure as an error with its full text.
func (f *Failure) Err() error { return f.Kind.Errorf("%s", f.Text()) }

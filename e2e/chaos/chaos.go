// Package chaos tests Lockstep on real processes while servers, workflows and devices fail.
//
// The package itself is the judge. It knows neither the store nor the rules: it holds what clients
// asked and were told against what the devices' journals received. Its tests are the chaos.
package chaos

import (
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/starter"
)

// Answer is what a client was told.
type Answer string

// The answers.
const (
	Unknown   Answer = ""          // nothing that binds the server
	Committed Answer = "committed" // acknowledged at commit
	Applied   Answer = "applied"   // acknowledged as applied
	Refused   Answer = "refused"   // the transaction will not succeed
)

// Call is one client's request, over all of its attempts.
type Call struct {
	// Mark and Writes are set for a change or an intent.
	Mark   Mark
	Writes map[change.Target]Write
	// Request is the whole request, whichever way it was sent.
	Request change.Request

	Began, Ended time.Time
	Answer       Answer
	// Index is zero unless the client learned it.
	Index change.Index
	// Confirmed is set if the client went on to ask for the confirmation of its change.
	Confirmed bool
}

// Device is what is known of one device at the end.
type Device struct {
	Baseline Config
	Journal  []simulator.Record
	// Committed is what a client reads from Lockstep.
	Committed Config
	// Owners holds the intents that Lockstep says list each leaf.
	Owners map[string][]string
}

// Evidence is all that the judge sees. It is gathered once the faults are over, no target is held, and all is in the scope.
type Evidence struct {
	Calls    []Call
	Rollouts map[Mark]Rollout
	// Log holds every transaction, by index, as a client is shown it.
	Log     []starter.Transaction
	Devices map[change.Target]Device
}

// Fault is a kind of broken promise.
type Fault string

// The faults.
const (
	Lost        Fault = "lost"         // an answer did not hold
	Reordered   Fault = "reordered"    // a device went through a configuration that the log does not lead to, or did so too late
	HalfApplied Fault = "half-applied" // a change stayed where it should have gone
	Leaked      Fault = "leaked"       // a device was sent what it never should have been
	Unisolated  Fault = "unisolated"   // a change overtook an earlier serializable one
	Unfenced    Fault = "unfenced"     // an election ID fell
	Stuck       Fault = "stuck"        // a transaction did not end
	Meddled     Fault = "meddled"      // a leaf that nobody asked to change was changed
	Misowned    Fault = "misowned"     // Lockstep is wrong about which intents list a leaf
	Blocked     Fault = "blocked"      // the printed way out did not unblock a target
)

// Finding is one broken promise.
type Finding struct {
	Fault Fault
	Text  string
}

// Package chaos tests Lockstep on real processes while servers, workflows and devices fail.
//
// The package itself is the judge. It knows neither the store nor the rules: it holds what clients
// asked and were told against what the devices' journals received. Its tests are the chaos.
package chaos

import (
	"encoding/json"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/starter"
)

// Mark names one change. The change makes it the hostname of each of its targets, so a device's
// configuration says which change is on top.
type Mark string

// Hostname is the leaf that holds the mark.
const Hostname = "/system/config/hostname"

func (m Mark) value() string { return strconv.Quote(string(m)) }

func markOf(value string) Mark { return Mark(strings.Trim(value, `"`)) }

// Config is a device's leaves: JSON values by path.
type Config map[string]string

// Write is what a change does to one target beside setting the mark: it replaces or deletes an interface.
type Write struct {
	Interface string
	Delete    bool
	// MTU is left out when it is zero. The model refuses one below MinMTU.
	MTU int
}

// MinMTU is the smallest MTU that the model accepts.
const MinMTU = 68

func (w Write) entry() string { return "/interfaces/interface[name=" + w.Interface + "]" }

// Change returns the operations that make the write.
func (w Write) Change(m Mark) change.Change {
	c := change.Change{Update: change.Assignments{{Path: Hostname, Value: json.RawMessage(m.value())}}}
	if w.Delete {
		c.Delete = []string{w.entry()}
		return c
	}
	members := fmt.Sprintf(`"name":%q,"description":%q`, w.Interface, m)
	if w.MTU != 0 {
		members += fmt.Sprintf(`,"mtu":%d`, w.MTU)
	}
	c.Replace = change.Assignments{{Path: w.entry() + "/config", Value: json.RawMessage("{" + members + "}")}}
	return c
}

// On returns a configuration as it is after the write.
func (w Write) On(before Config, m Mark) Config {
	after := Config{}
	maps.Copy(after, before)
	maps.DeleteFunc(after, func(path, _ string) bool { return strings.HasPrefix(path, w.entry()) })
	after[Hostname] = m.value()
	if !w.Delete {
		name := strconv.Quote(w.Interface)
		after[w.entry()+"/name"], after[w.entry()+"/config/name"], after[w.entry()+"/config/description"] = name, name, m.value()
		if w.MTU != 0 {
			after[w.entry()+"/config/mtu"] = strconv.Itoa(w.MTU)
		}
	}
	return after
}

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
	// Mark and Writes are set for a change.
	Mark   Mark
	Writes map[change.Target]Write
	// Request is the whole request, whichever way it was sent.
	Request change.Request

	Began, Ended time.Time
	Answer       Answer
	// Index is zero unless the client learned it.
	Index change.Index
}

// Device is what is known of one device at the end.
type Device struct {
	Baseline Config
	Journal  []simulator.Record
	// Committed is what a client reads from Lockstep.
	Committed Config
}

// Evidence is all that the judge sees. It is gathered once the faults are over and no target is held.
type Evidence struct {
	Calls []Call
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
	Blocked     Fault = "blocked"      // the printed way out did not unblock a target
)

// Finding is one broken promise.
type Finding struct {
	Fault Fault
	Text  string
}

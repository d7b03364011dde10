// Package change defines the one request type that every way into Lockstep produces: gNMI, the CLI,
// the Go client and the input of the Transaction workflow. Its JSON form is the change file.
package change

import (
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strings"
	"time"
)

// Index is a transaction's place in the log. The first is 1.
type Index uint64

// Baseline stands for what the devices held before Lockstep changed anything, wherever a point in history is asked for.
// People and change files write it as 0, which in Go and in the management API means that no index is given.
const Baseline Index = math.MaxUint64

// Target is the name of a device. Where a request names targets, it may also give a selector such as "role=leaf".
type Target string

// SelectorCharacters are what tells a selector from a name, which has none of them.
const SelectorCharacters = "=,*"

// IsSelector reports whether t stands for a set of targets, as "*" and "role=leaf" do.
func (t Target) IsSelector() bool { return strings.ContainsAny(string(t), SelectorCharacters) }

// Isolation says how a transaction's targets advance.
type Isolation string

// The isolation levels. The zero value means Serializable.
const (
	Serializable  Isolation = "serializable"   // nothing is sent until every target is ready
	ReadCommitted Isolation = "read-committed" // each target advances alone
)

// OnReject says what follows when a device refuses a change.
type OnReject string

// The policies. The zero value means Undo.
const (
	Undo OnReject = "undo" // take the change back
	Hold OnReject = "hold" // keep it, and hold the target until an operator rolls it back
)

// Kind is what a request asks for.
type Kind string

// The kinds of request.
const (
	KindChange   Kind = "change"
	KindRollback Kind = "rollback"
	KindRevert   Kind = "revert"
	KindRestore  Kind = "restore"
	KindSync     Kind = "sync"
	KindImport   Kind = "import"
	KindIntent   Kind = "intent"
)

// Noun returns the kind with its article, as in "an import".
func (k Kind) Noun() string {
	if k == KindImport || k == KindIntent {
		return "an " + string(k)
	}
	return "a " + string(k)
}

// The kinds of log entry that nobody asks for. They record what Lockstep did by itself, and cannot be taken back.
const (
	KindScope  Kind = "scope"  // what Lockstep manages of a target has changed
	KindResync Kind = "resync" // a non-persistent device got its configuration again
)

// Request asks for one transaction. It sets exactly one of Changes, Rollback, Revert, Restore, Sync and Import,
// or else any of Intents, DeleteIntents, ReleaseIntents and SyncIntents.
type Request struct {
	Message   string    `json:"message,omitempty"`
	Isolation Isolation `json:"isolation,omitempty"`
	OnReject  OnReject  `json:"on_reject,omitempty"`
	// ConfirmWithin takes the change back unless it is confirmed this soon after it is first sent.
	ConfirmWithin Duration `json:"confirm_within,omitempty"`
	// NoOverwrite refuses the change if a device no longer holds what Lockstep applied at the paths that it changes.
	NoOverwrite bool `json:"no_overwrite,omitempty"`
	// Expect refuses the request unless its diffs are those of the dry run that gave this digest.
	Expect string `json:"expect,omitempty" empty:"give the digest that a dry run printed, or leave the key out"`
	// Rollout sends the request out in waves, instead of as one transaction.
	Rollout *Rollout `json:"rollout,omitempty" empty:"give it waves or checks, or leave the key out to change all targets at once"`
	// Force lets the request overlap a rollout that is under way, and pauses that.
	Force bool `json:"force,omitempty"`

	// Changes gives each target's operations.
	Changes map[Target]Change `json:"changes,omitempty"`
	// Rollback takes back a change that is the latest in force on each of its targets.
	Rollback Index `json:"rollback,omitempty"`
	// AndLater extends Rollback to every later change that stands in its way.
	AndLater bool `json:"and_later,omitempty"`
	// Revert takes back an older change, provided that no later one overlaps it.
	Revert Index `json:"revert,omitempty"`
	// Restore returns Targets, or all targets, to their configuration just after this transaction, or to the Baseline.
	Restore Index `json:"restore,omitempty"`
	// Targets limits Restore, or what is done with intents. Only nil means all: an empty list, as from a search that found nothing, is an error.
	Targets []Target `json:"targets,omitzero"`
	// Sync makes these devices hold what Lockstep applied to them.
	Sync []Target `json:"sync,omitempty"`
	// Import commits what these devices hold.
	Import []Target `json:"import,omitempty"`

	// Intents are stored, each in the place of the one with its name, and the network is made to match them.
	Intents []Intent `json:"intents,omitempty"`
	// Source says where Intents come from, such as a repository. An intent keeps its source, and no other may replace it.
	Source string `json:"source,omitempty" empty:"name where the intents come from, or leave the key out"`
	// Prune deletes the stored intents of Source that are not among Intents.
	Prune bool `json:"prune,omitempty"`
	// DeleteIntents removes stored intents, with the configuration that only they have.
	DeleteIntents []string `json:"delete_intents,omitempty"`
	// ReleaseIntents removes stored intents, and deletes no configuration.
	ReleaseIntents []string `json:"release_intents,omitempty"`
	// SyncIntents applies stored intents again. AllIntents stands for every one.
	SyncIntents []string `json:"sync_intents,omitempty"`
}

// Kind returns what the request asks for.
func (r Request) Kind() Kind {
	switch {
	case r.Rollback != 0:
		return KindRollback
	case r.Revert != 0:
		return KindRevert
	case r.Restore != 0:
		return KindRestore
	case len(r.Sync) > 0:
		return KindSync
	case len(r.Import) > 0:
		return KindImport
	case len(r.intentNames()) > 0:
		return KindIntent
	default:
		return KindChange
	}
}

// Named returns the names and selectors that the request spells out, other than those within intents.
func (r Request) Named() []Target {
	return slices.Concat(slices.Sorted(maps.Keys(r.Changes)), r.Sync, r.Import, r.Targets)
}

// Change is one target's operations. As in gNMI, deletes run first, then replaces, then updates, each in order.
// Add and then Remove follow those.
type Change struct {
	Delete  []string    `json:"delete,omitempty"`
	Replace Assignments `json:"replace,omitempty"`
	Update  Assignments `json:"update,omitempty"`
	// Add and Remove give members of leaf-lists, whose other members stay.
	Add    Assignments `json:"add,omitempty"`
	Remove Assignments `json:"remove,omitempty"`
}

// Join returns the change that has the operations of all, those of each kind in the order given.
func Join(changes ...Change) (all Change) {
	for _, c := range changes {
		all.Delete, all.Replace, all.Update = append(all.Delete, c.Delete...), append(all.Replace, c.Replace...), append(all.Update, c.Update...)
		all.Add, all.Remove = append(all.Add, c.Add...), append(all.Remove, c.Remove...)
	}
	return all
}

// Assignments returns every operation that has a value.
func (c Change) Assignments() Assignments { return slices.Concat(c.Replace, c.Update, c.Add, c.Remove) }

// Assignments is an ordered list of paths and values. In JSON it is an object from path to value or, so that
// a path can repeat, an array of {"path", "value"} objects.
type Assignments []Assignment

// Assignment gives a node its value.
type Assignment struct {
	Path string `json:"path"`
	// Value is JSON: a bare value for a leaf, an object for a subtree. The leaf's YANG type decides what a
	// scalar means, so "9000" and 9000 are the same MTU.
	Value json.RawMessage `json:"value"`
}

// Duration is a time.Duration that is written like "90s" or "10m".
type Duration time.Duration

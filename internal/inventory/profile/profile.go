// Package profile says, as plain data, how to reach a device and how requests to it are shaped.
package profile

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// Generic names the profile for a device that follows the specifications.
const Generic = "generic"

// Profile is the shape of the requests that a kind of device accepts. The zero value is the generic
// profile. Decoding YAML onto a named profile overrides the fields that the YAML mentions.
type Profile struct {
	// Origin goes on every path that Origins does not cover. Empty sends none, which means "openconfig".
	Origin string `yaml:"origin"`
	// Origins gives some top-level nodes another origin.
	Origins Origins `yaml:"origins"`
	// PrefixTarget is a fixed target for the prefix. When it is empty, requests carry no prefix.
	PrefixTarget string `yaml:"prefix_target"`
	// QualifyPaths names the module on a path's first element, and wherever the module changes.
	QualifyPaths bool `yaml:"qualify_paths"`
	// QualifyMembers names the module on every JSON member, not only where RFC 7951 asks for it.
	QualifyMembers bool `yaml:"qualify_members"`
	// QualifyKeys names the module of an identity in a path's key, even where its name alone is unambiguous.
	QualifyKeys bool `yaml:"qualify_keys"`
	// MaxOperations is the most deletes, replaces and updates that one Set may have. Zero means no limit.
	MaxOperations uint32 `yaml:"max_operations"`
	// ShallowMerge says that an update of a container drops what it omits of the containers and lists that it names.
	ShallowMerge bool `yaml:"shallow_merge"`
	// Leaves is how a single leaf travels under a JSON encoding.
	Leaves LeafForm `yaml:"leaves"`
	// OrderedLists is how an ordered-by-user list gets a new order.
	OrderedLists Reordering `yaml:"ordered_lists"`
	// GetType is the type of Get that the device accepts.
	GetType GetType `yaml:"get_type"`
	// CommitConfirmed says that the device has the timer of gNMI's commit-confirmed extension.
	CommitConfirmed bool `yaml:"commit_confirmed"`
	// NoArbitration leaves the election ID out of every Set.
	NoArbitration bool `yaml:"no_arbitration"`
	// Keepalive is the time between gRPC pings. Zero sends none and relies on TCP keepalive,
	// because a gRPC server with default settings drops a client that pings an idle connection.
	Keepalive time.Duration `yaml:"keepalive"`
	// MaxReplyMiB bounds one message from the device. Zero means DefaultMaxReplyMiB.
	MaxReplyMiB uint16 `yaml:"max_reply_mib"`
	// NETCONF takes the place of all the above but MaxReplyMiB, on a target with that protocol.
	NETCONF Quirks `yaml:"netconf"`
}

// DefaultMaxReplyMiB is far above gRPC's own 4 MiB, which the configuration of one switch can exceed.
const DefaultMaxReplyMiB = 256

func builtIn() map[string]Profile {
	return map[string]Profile{
		Generic:       {},
		"reference":   {GetType: GetAll, ShallowMerge: true},
		"cisco-iosxr": {Leaves: JSONLeaves},
		"cisco-iosxe": {Origin: "rfc7951", QualifyPaths: true, Leaves: JSONLeaves},
		"cisco-nxos":  {OrderedLists: Recreate, MaxOperations: 20},
		"juniper":     {GetType: GetConfig, NETCONF: Quirks{NoRunningLock: true}},
		"nokia-sros":  {QualifyMembers: true},
		"sonic":       {PrefixTarget: "OC-YANG"},
	}
}

// Named returns a built-in profile. The empty name means Generic.
func Named(name string) (Profile, error) {
	p, ok := builtIn()[name]
	if !ok && name != "" {
		return p, fmt.Errorf("unknown profile %q; use one of %s", name, strings.Join(Names(), ", "))
	}
	return p, nil
}

// Names returns the names of the built-in profiles, sorted.
func Names() []string { return slices.Sorted(maps.Keys(builtIn())) }

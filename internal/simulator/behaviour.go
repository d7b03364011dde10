package simulator

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// Behaviour is a set of departures from the specifications. Combine them with |.
type Behaviour uint64

// Single quirks.
const (
	ScalarLeaves           Behaviour = 1 << iota // no PROTO advertised, yet leaves must be scalars and the rest JSON_IETF
	OnlyJSONIETF                                 // even for a leaf
	OnlyProto                                    // one typed update a leaf
	ShallowMerge                                 // an update replaces each member that it names
	NoRootUpdate                                 // an update of / is refused
	ValidatesEachOperation                       // not only the outcome of the Set
	OnlyGetAll                                   // other types of Get are Unimplemented
	OnlyGetConfig                                // other types of Get are Unimplemented
	IgnoresExtensions                            // no arbitration and no timer
	RejectsExtensions                            // a Set with one is Unimplemented
	RejectsEmptySet                              // a Set with no operation is InvalidArgument
	NoEmptyPrefix                                // a prefix must say something, or be left out
	RFC7951Origin                                // origin rfc7951, and a module on the first element
	LowersIPv6                                   // in keys and in values
	NoNestedListReplace                          // a replace whose value holds a list is refused
	EntryInArray                                 // a list entry comes back as an array of one
	BareIdentities                               // identities come back without their module
	NoReplaceOfAbsentEntry                       // an entry is created by an update only
	QualifiedMembers                             // every JSON member must name its module
	OCYANGTarget                                 // the prefix target must be OC-YANG
	WrapsReplies                                 // a value comes back inside its node's name
	FewPings                                     // gRPC's default: drops a client that pings often
	AppendsToLeafLists                           // on update
	OrdersOnlyWholeLists                         // an entry that arrives alone goes where its key sorts
	HashesSecrets                                // leaves named like passwords and secrets read back changed
	NoDataNoNotification                         // this and the next three stand in for NotFound
	NoDataNoUpdate
	NoDataNilValue
	NoDataEmptyObject
	OpenCapabilities    // Capabilities needs no credentials, and wrong ones are PermissionDenied on every other call
	ListsAsObjects      // in the encoding JSON, a list is an object keyed by name
	BareKeys            // with a module on an identity in a path's key, an update fails and a delete does nothing
	QualifiedKeys       // the same without the module, for an entry that exists
	SlowSamples         // a sample interval under 1 s is refused
	SortsLists          // entries go by their keys, whatever order they came in
	VLANRanges          // in a leaf-list named like VLANs, consecutive numbers read back as "100..102"
	AtomicNotifications // a subscribed container is reported whole, in an atomic notification without deletes
	RSAOnlyTLS          // only TLS 1.2 with RSA key exchange
	FewOperations       // at most 20 operations in a Set, unless Options.MaxOperations says otherwise

	// Those that follow concern only NETCONF.

	OnlyBase10        // no chunks
	OnlyBase11        // only chunks
	NoCandidate       // running is written directly, and there is no confirmed commit
	NoValidate        // a change is judged only when it is committed
	NoRunningLock     // only the candidate can be locked
	BrieflyLocked     // every other attempt to lock is denied
	SeparateStartup   // there is a startup configuration to save to
	KeepsCandidate    // uncommitted edits outlast the lock and the session
	LocksModified     // a modified candidate can be locked
	PrefixesReplies   // replies are prefixed "nc:", and <running></running> is refused
	NestsErrors       // an rpc-error lies beneath the reply's top level, and success comes as a warning
	EmptiesOnRollback // taking back a confirmed commit loses the whole configuration
)

// Kinds of device, as public reports describe them.
const (
	Conforming Behaviour = 0
	Several              = AppendsToLeafLists | OrdersOnlyWholeLists | HashesSecrets // seen on more than one make
	Reference            = ScalarLeaves | ShallowMerge | NoRootUpdate | ValidatesEachOperation | OnlyGetAll | IgnoresExtensions |
		OpenCapabilities | ListsAsObjects | BareKeys | SlowSamples
	CiscoIOSXR = OnlyJSONIETF | NoRootUpdate | NoEmptyPrefix | OnlyBase11
	CiscoIOSXE = RFC7951Origin | LowersIPv6 | NoCandidate | BrieflyLocked | SeparateStartup
	CiscoNXOS  = NoNestedListReplace | EntryInArray | BareIdentities | FewOperations
	Juniper    = OnlyGetConfig | NoReplaceOfAbsentEntry | OnlyBase10 | NoRunningLock | PrefixesReplies | NestsErrors
	NokiaSROS  = QualifiedMembers
	SONiC      = OCYANGTarget | WrapsReplies | FewPings
)

func namedBehaviours() map[string]Behaviour {
	return map[string]Behaviour{
		"generic": Conforming, "several": Several, "reference": Reference,
		"cisco-iosxr": CiscoIOSXR, "cisco-iosxe": CiscoIOSXE, "cisco-nxos": CiscoNXOS,
		"juniper": Juniper, "nokia-sros": NokiaSROS, "sonic": SONiC,
		"no-notification": NoDataNoNotification, "no-update": NoDataNoUpdate,
		"nil-value": NoDataNilValue, "empty-object": NoDataEmptyObject,
		"open-capabilities": OpenCapabilities, "lists-as-objects": ListsAsObjects,
		"bare-keys": BareKeys, "qualified-keys": QualifiedKeys, "slow-samples": SlowSamples, "sorts-lists": SortsLists,
		"vlan-ranges": VLANRanges, "atomic": AtomicNotifications, "rsa-only-tls": RSAOnlyTLS,
		"no-candidate": NoCandidate, "no-validate": NoValidate, "startup": SeparateStartup, "keeps-candidate": KeepsCandidate,
		"locks-modified": LocksModified, "empties-on-rollback": EmptiesOnRollback,
	}
}

// BehaviourNames returns the names that ParseBehaviour knows, sorted.
func BehaviourNames() []string { return slices.Sorted(maps.Keys(namedBehaviours())) }

// ParseBehaviour combines the behaviours of a comma-separated list of names.
func ParseBehaviour(names string) (Behaviour, error) {
	var all Behaviour
	for name := range strings.SplitSeq(names, ",") {
		b, ok := namedBehaviours()[name]
		if !ok {
			return 0, fmt.Errorf("unknown behaviour %q; use %s", name, strings.Join(BehaviourNames(), ", "))
		}
		all |= b
	}
	return all, nil
}

func (b Behaviour) has(quirk Behaviour) bool { return b&quirk != 0 }

func (b Behaviour) encodings() []gnmi.Encoding {
	switch {
	case b.has(OnlyJSONIETF):
		return []gnmi.Encoding{gnmi.Encoding_JSON_IETF}
	case b.has(OnlyProto):
		return []gnmi.Encoding{gnmi.Encoding_PROTO}
	case b.has(ScalarLeaves):
		return []gnmi.Encoding{gnmi.Encoding_JSON, gnmi.Encoding_JSON_IETF}
	}
	return []gnmi.Encoding{gnmi.Encoding_JSON, gnmi.Encoding_JSON_IETF, gnmi.Encoding_PROTO}
}

package gnmi_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	dev "github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// eachDevice runs a test against each kind of device with its profile, and the generic profile against the rest.
func eachDevice(t *testing.T, test func(*testing.T, simulator.Behaviour, profile.Endpoint)) {
	run := func(name string, b simulator.Behaviour, e profile.Endpoint) {
		t.Run(name, func(t *testing.T) { test(t, b, e) })
	}
	for _, name := range profile.Names() {
		b, err := simulator.ParseBehaviour(name)
		require.NoError(t, err)
		run(name, b, named(t, name))
		run(name+" with common quirks", b|simulator.Several, named(t, name))
	}
	run("generic on reference", simulator.Reference, profile.Endpoint{})
	for _, name := range []string{"no-notification", "no-update", "nil-value", "empty-object"} {
		b, err := simulator.ParseBehaviour(name)
		require.NoError(t, err)
		run("generic on "+name, b, profile.Endpoint{})
	}
	run("json", simulator.Several, profile.Endpoint{Encoding: profile.JSON})
	run("proto", simulator.ValidatesEachOperation|simulator.AppendsToLeafLists, profile.Endpoint{Encoding: profile.Proto})
}

// story is the documents that a device goes through, and paths in them.
type story struct {
	first   string
	changes []string
	// entry has a leaf config/mtu and a nested list entry in every document.
	entry, nested string
}

func routerStory() story {
	const port = `{"name":"eth0","config":{"name":"eth0","mtu":%d,"medium":"test-router:%s"%s},"units":{"unit":[{"index":0,"config":{"index":0}}]}}`
	document := func(system string, mtu int, medium, refs, more, policies, routes string) string {
		return fmt.Sprintf(`{"system":%s,"interfaces":{"interface":[`+port+`%s]},"policies":{"policy":[%s]},"route":[%s]}`,
			system, mtu, medium, refs, more, policies, routes)
	}
	const odd = `,{"name":"a/b]\\c","config":{"name":"a/b]\\c","enabled":false,"policy":"p"}}`
	const r1, r2 = `{"prefix":"10/8","next-hop":"z"}`, `{"prefix":"10/8","next-hop":"a","metric":5}`
	return story{
		first: document(`{"config":{"hostname":"old"}}`, 1500, "copper", "", "", "", ""),
		changes: []string{
			// Create: each reference sorts before what it refers to.
			document(`{"config":{"hostname":"new","serial":"18446744073709551615","gain":"123456.123456789012","quiet":[null],"blob":"AAE=",
				"password":"p","search":["z","a"],"tags":["x","y"]},"ssh":{},"step":[{"name":"z"},{"name":"a"}]}`,
				1500, "copper", `,"policy":"p","fallbacks":["p"]`, odd,
				`{"name":"p","rules":{"rule":[{"name":"z","action":"deny","ports":[1,2]},{"name":"m"}]}}`, r1+","+r2),
			// Change values, and append to ordered lists.
			document(`{"config":{"hostname":"new","password":"q","search":["a","z"],"tags":["y"]},"ssh":{"port":22},"step":[{"name":"z","cost":-1},{"name":"a"},{"name":"b"}]}`,
				9000, "fibre", `,"policy":"p"`, odd,
				`{"name":"p","rules":{"rule":[{"name":"z","ports":[2]},{"name":"m"},{"name":"a"}]}}`, r1+","+r2),
			// Reorder.
			document(`{"ssh":{},"step":[{"name":"b"},{"name":"c"},{"name":"z"}]}`, 9000, "fibre", `,"policy":"p","fallbacks":["p"]`, "",
				`{"name":"p","rules":{"rule":[{"name":"m"},{"name":"z","action":"permit"}]}}`, r2+","+r1),
			// Replace what is referred to, and delete.
			document(`{"step":[{"name":"z"}]}`, 9000, "fibre", `,"policy":"q","fallbacks":["q"]`, "", `{"name":"q"}`, ""),
		},
		entry: eth0, nested: eth0 + "/units/unit[index=0]",
	}
}

func (r *rig) tell(s story) {
	t := r.t
	r.alter("/", s.first)
	r.alter(s.entry+"/config/"+foreign+"-knob", "7")
	r.alter("/"+foreign+"/licence", `"x"`)
	imported, err := r.Read(t.Context())
	require.NoError(t, err)
	require.Len(t, imported.Skipped, 1)
	r.applied = parse(t, r.model, s.first)
	require.Len(t, imported.Leaves, len(r.applied)+1, "the document, and the default of enabled")
	r.requireInSync()
	require.NoError(t, r.Claim(t.Context(), dev.Election{Low: 1}))

	var diffs []leaf.Diff
	for _, document := range s.changes {
		diffs = append(diffs, r.become(document))
		require.Empty(t, r.differences(diffs[len(diffs)-1]))
	}
	for _, diff := range slices.Backward(diffs) {
		r.mustApply(diff.Invert())
	}
	require.Equal(t, "7", r.device.Leaf(s.entry+"/config/"+foreign+"-knob"))
	require.Equal(t, `"x"`, r.device.Leaf("/"+foreign+"/licence"))

	r.become(s.changes[0])
	r.device.RestartEmpty()
	<-r.Done()
	r.Conn = r.dial()
	require.NoError(t, r.Claim(t.Context(), dev.Election{Low: 2}))
	r.repair(leaf.Compare(nil, r.applied))

	r.alter(s.entry+"/config/mtu", "1234")
	r.alter(s.nested, "")
	r.alter("/interfaces/interface[name=rogue]/config/name", `"rogue"`)
	drift := r.drift()
	require.Contains(t, drift, leaf.Edit{Path: leaf.Path(s.entry + "/config/mtu"), Old: "1500", New: "1234"})
	r.repair(drift.Invert())
}

func TestEveryDevice(t *testing.T) {
	eachDevice(t, func(t *testing.T, b simulator.Behaviour, e profile.Endpoint) {
		routerRig(t, b, e).tell(routerStory())
	})
}

func openConfigStory() story {
	document := func(mtu int, search, statements, neighbors, acls string) string {
		return fmt.Sprintf(`{
"interfaces":{"interface":[{"name":"eth0","config":{"name":"eth0","type":"iana-if-type:ethernetCsmacd","mtu":%d},
  "subinterfaces":{"subinterface":[{"index":0,"config":{"index":0},
    "ipv6":{"addresses":{"address":[{"ip":"2001:db8::a","config":{"ip":"2001:db8::a","prefix-length":64}}]}}}]}}]},
"system":{"dns":{"config":{"search":[%s]}},"aaa":{"authentication":{"admin-user":{"config":{"admin-password":"p"}}}}},
"routing-policy":{"policy-definitions":{"policy-definition":[{"name":"in","config":{"name":"in"},"statements":{"statement":[%s]}}]}},
"network-instances":{"network-instance":[{"name":"default","config":{"name":"default","type":"openconfig-network-instance-types:DEFAULT_INSTANCE"},
  "protocols":{"protocol":[{"identifier":"openconfig-policy-types:BGP","name":"bgp","config":{"identifier":"openconfig-policy-types:BGP","name":"bgp"},"bgp":{"global":{"config":{"as":65000}}%s}}]}}]},
"acl":{"acl-sets":{"acl-set":[%s]}}}`, mtu, search, statements, neighbors, acls)
	}
	const s1, s2 = `{"name":"z","config":{"name":"z"}}`, `{"name":"a","config":{"name":"a"},"actions":{"config":{"policy-result":"ACCEPT_ROUTE"}}}`
	const peers = `,"peer-groups":{"peer-group":[{"peer-group-name":"%s","config":{"peer-group-name":"%[1]s"}}]},
		"neighbors":{"neighbor":[{"neighbor-address":"192.0.2.1","config":{"neighbor-address":"192.0.2.1","peer-group":"%[1]s"}}]}`
	const acl = `{"name":"edge","type":"ACL_IPV4","config":{"name":"edge","type":"ACL_IPV4"},
		"acl-entries":{"acl-entry":[{"sequence-id":10,"config":{"sequence-id":10},"actions":{"config":{"forwarding-action":"DROP"}}}]}}`
	return story{
		first: document(1500, `"a.example"`, s1, "", ""),
		changes: []string{
			document(1500, `"b.example","a.example"`, s1+","+s2, fmt.Sprintf(peers, "g1"), acl),
			document(9000, `"b.example"`, s2+","+s1, fmt.Sprintf(peers, "g2"), ""),
		},
		entry: eth0, nested: eth0 + "/subinterfaces/subinterface[index=0]",
	}
}

func TestEveryDeviceOnOpenConfig(t *testing.T) {
	model, err := schema.Load(schema.Source{Dirs: []string{sharedtest.OpenConfig(t)}, Modules: []string{
		"openconfig-interfaces", "openconfig-if-ip", "iana-if-type", "openconfig-system",
		"openconfig-network-instance", "openconfig-routing-policy", "openconfig-acl",
	}})
	require.NoError(t, err)
	const bgp = "/network-instances/network-instance/protocols/protocol/bgp"
	eachDevice(t, func(t *testing.T, b simulator.Behaviour, e profile.Endpoint) {
		if e.Encoding == profile.Proto {
			b &^= simulator.ValidatesEachOperation // no single leaf makes a valid entry of a list with two keys
		}
		newRig(t, model, simulator.Options{
			Behaviour:  b,
			Defaults:   map[string]string{"/interfaces/interface/config/enabled": "true"},
			References: map[string]string{bgp + "/neighbors/neighbor/config/peer-group": bgp + "/peer-groups/peer-group/peer-group-name"},
		}, e).tell(openConfigStory())
	})
}

// randomRouter returns a valid document. Its few names make any two documents overlap.
func randomRouter(rng *rand.Rand) string {
	some := func(from []string, each func(string) string) string {
		var items []string
		for _, i := range rng.Perm(len(from))[:rng.IntN(len(from)+1)] {
			items = append(items, each(from[i]))
		}
		return strings.Join(items, ",")
	}
	same, abc := func(s string) string { return s }, []string{`"a"`, `"b"`, `"c"`}
	var policies []string
	document := `{"policies":{"policy":[` + some(abc, func(name string) string {
		policies = append(policies, name)
		return `{"name":` + name + `,"rules":{"rule":[` + some(abc, func(name string) string {
			return `{"name":` + name + `,"ports":[` + some([]string{"1", "2"}, same) + `]}`
		}) + `]}}`
	})
	document += `]},"interfaces":{"interface":[` + some(abc, func(name string) string {
		config := fmt.Sprintf(`"name":%s,"mtu":%d,"fallbacks":[%s]`, name, rng.IntN(2), some(policies, same))
		if len(policies) > 0 {
			config += `,"policy":` + policies[0]
		}
		return `{"name":` + name + `,"config":{` + config + `},"units":{"unit":[` + some([]string{"0", "1"}, func(i string) string {
			return `{"index":` + i + `,"config":{"index":` + i + `}}`
		}) + `]}}`
	})
	steps := `"step":[` + some(abc, func(name string) string { return fmt.Sprintf(`{"name":%s,"cost":%d}`, name, rng.IntN(2)) }) + `]`
	ssh := []string{"", `,"ssh":{}`, `,"ssh":{"port":22}`}[rng.IntN(3)]
	routes := some(abc, func(hop string) string { return `{"prefix":"p","next-hop":` + hop + `}` })
	return document + `]},"system":{` + steps + ssh + `},"route":[` + routes + `]}`
}

// Whatever becomes of a Set, Differences and Drift both lead back.
func TestRandomChangesAndTheirUndo(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	eachDevice(t, func(t *testing.T, b simulator.Behaviour, e profile.Endpoint) {
		r := routerRig(t, b, e)
		for round := range 12 {
			r.become(randomRouter(rng))
			diff, config := r.diffTo(randomRouter(rng))
			require.Empty(t, r.differences(diff.Invert()))
			require.NoError(t, r.device.Inject(simulator.Fault{Kind: simulator.ApplyThenFail, Count: 1}))
			require.Error(t, r.Apply(t.Context(), diff, config, dev.Timer{}))
			if round%2 == 0 {
				r.repair(r.differences(diff.Invert()))
			} else {
				r.repair(r.drift().Invert())
			}
		}
	})
}

func TestEachProfileFieldIsNeeded(t *testing.T) {
	for name, c := range map[string]struct {
		device simulator.Behaviour
		wrong  profile.Profile
	}{
		"leaves on reference": {simulator.Reference, profile.Profile{Leaves: profile.JSONLeaves}},
		"leaves on IOS XR":    {simulator.CiscoIOSXR, profile.Profile{}},
		"origin":              {simulator.CiscoIOSXE, profile.Profile{QualifyPaths: true}},
		"qualify_paths":       {simulator.CiscoIOSXE, profile.Profile{Origin: "rfc7951"}},
		"ordered_lists":       {simulator.CiscoNXOS, profile.Profile{}},
		"get_type all":        {simulator.Juniper, profile.Profile{GetType: profile.GetAll}},
		"get_type config":     {simulator.Reference, profile.Profile{GetType: profile.GetConfig}},
		"qualify_members":     {simulator.NokiaSROS, profile.Profile{}},
		"prefix_target":       {simulator.SONiC, profile.Profile{}},
	} {
		t.Run(name, func(t *testing.T) {
			r := routerRig(t, c.device, profile.Endpoint{Profile: c.wrong})
			_, err := r.Read(t.Context())
			for _, document := range routerStory().changes {
				if diff, _ := r.diffTo(document); err == nil {
					err = r.apply(diff)
				}
			}
			require.IsType(t, &dev.Refusal{}, err)
		})
	}
}

func TestState(t *testing.T) {
	eachDevice(t, func(t *testing.T, b simulator.Behaviour, e profile.Endpoint) {
		r := routerRig(t, b, e)
		r.become(routerStory().first)
		r.alter(eth0+"/state/packets", `"9007199254740993"`)
		get := func(text string, kind gnmi.GetRequest_DataType) (found []leaf.Leaf) {
			p, err := path.Parse(text)
			require.NoError(t, err)
			pattern, err := r.model.Pattern(p)
			require.NoError(t, err)
			held, err := r.Get(t.Context(), p, kind)
			require.NoError(t, err)
			for _, match := range held.Find(pattern, tree.View{}) {
				found = append(found, match.Leaves()...)
			}
			return found
		}
		packets := leaf.Leaf{Path: eth0 + "/state/packets", Value: `"9007199254740993"`}
		config, state := leaf.Leaf{Path: eth0 + "/config/mtu", Value: "1500"}, leaf.Leaf{Path: eth0 + "/state/mtu", Value: "1500"}
		require.Equal(t, []leaf.Leaf{packets}, get(string(packets.Path), gnmi.GetRequest_OPERATIONAL))
		require.Equal(t, []leaf.Leaf{state}, get("/interfaces/interface[name=*]/*/mtu", gnmi.GetRequest_STATE))
		require.Subset(t, get("/", gnmi.GetRequest_ALL), []leaf.Leaf{packets, config, state})
		require.Empty(t, get("/interfaces/interface[name=absent]", gnmi.GetRequest_ALL))

		stream, err := r.Subscribe(t.Context(), &gnmi.SubscriptionList{
			Prefix: &gnmi.Path{Target: "leaf1", Origin: "test-router", Elem: []*gnmi.PathElem{{Name: "interfaces"}}},
			Mode:   gnmi.SubscriptionList_ONCE, Encoding: gnmi.Encoding_PROTO,
			Subscription: []*gnmi.Subscription{{Path: path.Path{{Name: "..."}, {Name: "packets"}}.Proto()}},
		})
		require.NoError(t, err)
		resp, err := stream.Recv()
		require.NoError(t, err)
		require.Len(t, resp.GetUpdate().GetUpdate(), 1)
		require.Empty(t, resp.GetUpdate().GetPrefix().GetTarget())
	})
}

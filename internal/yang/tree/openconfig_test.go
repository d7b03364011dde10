package tree

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func TestOpenConfigChangesApplyAndRollBack(t *testing.T) {
	source := openConfigSource(t)
	tree := New(load(t, source))
	var diffs []leaf.Diff
	var configurations [][]byte
	for i, c := range openConfigChanges(t) {
		configurations = append(configurations, configuration(t, tree))
		tried, err := tree.Try(compile(t, tree.model, c))
		require.NoError(t, err, "change %d", i+1)
		require.NotEmpty(t, tried)
		require.Equal(t, tried, apply(t, tree, c))
		require.NoError(t, tree.Validate())
		diffs = append(diffs, tried)
	}
	configurations = append(configurations, configuration(t, tree))
	for i, diff := range slices.Backward(diffs) {
		require.NoError(t, tree.Check(diff.Invert()))
		require.Empty(t, tree.Patch(diff.Invert()))
		require.Equal(t, string(configurations[i]), string(configuration(t, tree)))
	}
	require.Zero(t, tree.Len())
	for _, theirs := range yanglint(t, source, configurations[1:]) {
		require.True(t, theirs.valid, theirs.message)
	}
}

func TestDeletingWhatIsReferredToNamesTheReferrer(t *testing.T) {
	tree := openConfigTree(t, load(t, openConfigSource(t)))
	const bgp = "/network-instances/network-instance[name=default]/protocols/protocol[identifier=openconfig-policy-types:BGP][name=bgp]/bgp"
	for deleted, referrer := range map[string]string{
		"/interfaces/interface[name=Port-Channel1]":                         "/interfaces/interface[name=Ethernet1/3]/ethernet/config/aggregate-id",
		"/interfaces/interface[name=Loopback0]/subinterfaces":               "/network-instances/network-instance[name=blue]/interfaces/interface[id=Loopback0.0]/config/subinterface",
		"/acl/acl-sets/acl-set[name=edge][type=ACL_IPV4]":                   "/ingress-acl-set[set-name=edge][type=openconfig-acl:ACL_IPV4]/config/set-name",
		"/routing-policy/defined-sets/prefix-sets":                          "/statement[name=loopbacks]/conditions/match-prefix-set/config/prefix-set",
		"/routing-policy/policy-definitions/policy-definition[name=export]": "/apply-policy/config/export-policy",
		bgp + "/peer-groups": bgp + "/neighbors/neighbor[neighbor-address=192.0.2.0]/config/peer-group",
		"/network-instances/network-instance[name=default]": "/system/ntp/servers/server[address=203.0.113.123]/config/network-instance",
	} {
		_, err := tree.Try(compile(t, tree.model, script("delete "+deleted)))
		require.ErrorContains(t, err, referrer+": it refers to ")
		require.True(t, failure.Invalid.Is(err))
	}
}

func TestOpenConfigsRoutingPolicyNeedsNoDeviation(t *testing.T) {
	source := schema.Source{Dirs: []string{sharedtest.OpenConfig(t)}, Modules: []string{"openconfig-bgp-policy"}}
	const actions = `update /routing-policy/policy-definitions/policy-definition[name=p]/statements/statement[name=s]/actions`
	tree := New(load(t, source))
	require.NoError(t, verdictOn(t, tree, actions+`/config/policy-result "ACCEPT_ROUTE"`))
	require.NoError(t, verdictOn(t, tree, actions+`/bgp-actions/config/set-local-pref 200`))
	require.NoError(t, verdictOn(t, tree, actions+`/bgp-actions/config {"set-med": 5, "set-med-action": "ADD"}`))
	require.ErrorContains(t, verdictOn(t, tree, actions+`/bgp-actions/config/set-med 5`), "set-med-action must be set")

	source.Strict = true
	require.ErrorContains(t, verdictOn(t, New(load(t, source)), actions+`/config/policy-result "ACCEPT_ROUTE"`), "set-med-action must be set")
}

func TestAReferenceIntoAnUnlistedModuleGetsYanglintsVerdict(t *testing.T) {
	const (
		server   = `update /system/ntp/servers/server[address=a]/config {"address": "a", "network-instance": "blue"}`
		instance = `update /network-instances/network-instance[name=blue]/config {"name": "blue", "type": "L3VRF"}`
	)
	source := schema.Source{Dirs: []string{sharedtest.OpenConfig(t)}, Modules: []string{"openconfig-system"}}
	tree := New(load(t, source))
	apply(t, tree, script(server))
	require.ErrorContains(t, tree.Validate(), `it refers to "blue"`)
	dangling := configuration(t, tree)
	apply(t, tree, script(instance))
	require.NoError(t, tree.Validate())

	theirs := yanglint(t, source, [][]byte{dangling, configuration(t, tree)})
	require.Contains(t, theirs[0].message, "Invalid leafref")
	require.True(t, theirs[1].valid, theirs[1].message)
}

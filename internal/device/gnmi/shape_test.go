package gnmi_test

import (
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	driver "github.com/lockstep-config/lockstep/internal/device/gnmi"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/simulator"
)

func TestIdentitiesInKeys(t *testing.T) {
	model := modelOf(t, map[string]string{
		"log-a": `identity f; identity ALL { base f; } identity TWIN { base f; }
			container c { list l { key k; leaf k { type identityref { base f; } } leaf v { type int8; } } list s { key k; leaf k { type string; } } }`,
		"log-b": `import log-a { prefix a; } identity TWIN { base a:f; }`,
	})
	for _, c := range []struct {
		entry, want string
		qualify     bool
	}{
		{"/c/l[k=log-a:ALL]", "/c/l[k=ALL]", false}, {"/c/l[k=log-a:ALL]", "/c/l[k=log-a:ALL]", true},
		{"/c/l[k=log-b:TWIN]", "/c/l[k=log-b:TWIN]", false}, {"/c/s[k=log-a:ALL]", "/c/s[k=log-a:ALL]", false},
	} {
		req, err := driver.Preview(t.Context(), profile.Endpoint{Profile: profile.Profile{QualifyKeys: c.qualify}}, model, leaf.Diff{{Path: leaf.Path(c.entry + "/k"), Old: `"x"`}}, nil)
		require.NoError(t, err)
		require.Equal(t, []string{"delete " + c.want}, describe(t, req.Set))
	}
	for b, right := range map[simulator.Behaviour]bool{simulator.Reference: false, simulator.QualifiedKeys: true} {
		r := newRig(t, model, simulator.Options{Behaviour: b}, profile.Endpoint{Profile: profile.Profile{QualifyKeys: right}})
		r.become(`{"c":{"l":[{"k":"ALL","v":1}]}}`)
		r.become(`{"c":{"l":[{"k":"ALL","v":2}]}}`)

		r.endpoint.Profile.QualifyKeys = !right
		wrong := *r
		wrong.Conn = r.dial()
		diff, _ := r.diffTo(`{"c":{"l":[{"k":"ALL","v":3}]}}`)
		refusal(t, wrong.apply(diff))
		diff, _ = r.diffTo("{}")
		require.NoError(t, wrong.apply(diff))
		r.requireInSync() // The delete did nothing.
		r.become("{}")
	}
}

func TestEachTopLevelNodeHasItsOrigin(t *testing.T) {
	origins, err := profile.NewOrigins(map[string]string{"/system": "native", "test-*": "openconfig"})
	require.NoError(t, err)
	device := simulator.Options{Origins: map[string]string{"system": "native", "interfaces": "openconfig"}, Keys: map[string][]string{"route": {"prefix", "next-hop"}}}
	for _, most := range []uint32{0, 2} {
		r := newRig(t, router(t), device, profile.Endpoint{Profile: profile.Profile{Origins: origins, MaxOperations: most}})
		r.become(routerStory().changes[0])
		stream, err := r.Subscribe(t.Context(), &gnmi.SubscriptionList{Mode: gnmi.SubscriptionList_ONCE, Subscription: []*gnmi.Subscription{{}}})
		require.NoError(t, err)
		resp, err := stream.Recv()
		require.NoError(t, err)
		require.NotEmpty(t, resp.GetUpdate().GetUpdate())
	}
	refusal(t, newRig(t, router(t), device, profile.Endpoint{}).apply(rename("a")))
}

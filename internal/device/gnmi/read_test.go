package gnmi_test

import (
	"context"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	dev "github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/simulator"
)

func system(config string) string { return `{"system":{"config":{` + config + `}}}` }

func port(config string) string {
	return `{"interfaces":{"interface":[{"name":"eth0","config":{"name":"eth0"` + config + `}}]}}`
}

func TestDrift(t *testing.T) {
	for name, c := range map[string]struct {
		applied, device string
		want            []string
	}{
		"a default is spelled out": {port(""), port(`,"enabled":true`), nil},
		"a default is left out":    {port(`,"enabled":true`), port(""), nil},
		"a default is overridden":  {port(""), port(`,"enabled":false`), []string{eth0 + "/config/enabled"}},
		"an entry goes whole":      {port(`,"enabled":true`), "{}", []string{eth0 + "/config/enabled", eth0 + "/config/name", eth0 + "/name"}},
		"other spellings":          {system(`"serial":7,"gain":"1.50","tags":["a","b"]`), system(`"serial":"7","gain":1.5,"tags":["b","a"]`), nil},
		"the user's order":         {system(`"search":["a","b"]`), system(`"search":["b","a"]`), []string{"/system/config/search"}},
		"a secret is hashed":       {system(`"password":"p"`), system(`"password":"$6$x"`), nil},
		"a secret is moved":        {system(`"password":"p"`), system(`"password-hashed":"$6$x"`), nil},
		"a secret is lost":         {system(`"password":"p"`), "{}", []string{"/system/config/password"}},
		"a secret is planted":      {"{}", system(`"password":"p"`), []string{"/system/config/password"}},
	} {
		model := router(t)
		require.Equal(t, c.want, paths(dev.Drift(model, parse(t, model, c.applied), parse(t, model, c.device))), name)
	}
}

func TestUndoAfterAnError(t *testing.T) {
	const password = "/system/config/password"
	for name, c := range map[string]struct {
		from, to         string
		refused, applied []string // what the undo needs in either case
	}{
		"a leaf over its default": {port(""), port(`,"enabled":false`), nil, []string{eth0 + "/config/enabled"}},
		"a secret alone":          {system(`"password":"p"`), system(`"password":"q"`), []string{password}, []string{password}},
		"a secret and a witness":  {system(`"password":"p"`), system(`"password":"q","hostname":"a"`), nil, []string{hostname, password}},
	} {
		for kind, want := range map[simulator.FaultKind][]string{simulator.Refuse: c.refused, simulator.ApplyThenFail: c.applied} {
			r := routerRig(t, simulator.Several, profile.Endpoint{})
			r.become(c.from)
			require.NoError(t, r.device.Inject(simulator.Fault{Kind: kind, Count: 1}))
			diff, _ := r.diffTo(c.to)
			refusal(t, r.apply(diff))
			needed := r.differences(diff.Invert())
			require.Equal(t, want, paths(needed), name)
			r.repair(needed)
		}
	}
}

func TestALostEntryIsNeededWhole(t *testing.T) {
	eachDevice(t, func(t *testing.T, b simulator.Behaviour, e profile.Endpoint) {
		r := routerRig(t, b, e)
		r.become(port(`,"mtu":1,"description":"d"`))
		diff := r.become(port(`,"mtu":2,"description":"d"`))
		r.alter(eth0, "")
		r.repair(r.differences(diff))

		r.become(`{"system":{"step":[{"name":"z","cost":1},{"name":"a"}]}}`)
		diff = r.become(`{"system":{"step":[{"name":"z","cost":2},{"name":"a"}]}}`)
		r.alter("/system/step[name=z]", "")
		r.repair(r.differences(diff))

		diff = r.become(`{"system":{"step":[{"name":"a"},{"name":"z","cost":2}]}}`)
		r.alter("/system", "")
		r.repair(r.differences(diff))
	})
}

func TestDifferencesReadsOnlyTheNeighbourhood(t *testing.T) {
	r := routerRig(t, simulator.CiscoNXOS, profile.Endpoint{Profile: profile.Profile{MaxReplyMiB: 1}})
	r.alter("/", manyInterfaces(120, strings.Repeat("x", 100_000)))
	diff := leaf.Diff{{Path: eth0 + "/config/mtu", Old: "1", New: "2"}}
	require.Equal(t, leaf.Diff{{Path: eth0 + "/config/mtu", Old: "1500", New: "2"}}, r.differences(diff))
	held, err := r.Read(t.Context())
	require.NoError(t, err)
	require.Equal(t, []leaf.Path{"/interfaces"}, unread(held))
	require.Contains(t, held.Unread[0].Reason, "ResourceExhausted")

	r.endpoint.Profile = named(t, "cisco-nxos").Profile
	held, err = r.dial().Read(t.Context())
	require.NoError(t, err, "a reply of 12 MB")
	require.Len(t, held.Leaves, 120*5)
}

func TestDifferencesOfAWideChange(t *testing.T) {
	r := routerRig(t, 0, profile.Endpoint{})
	diff := r.become(manyInterfaces(100, "a"))
	r.alter("/interfaces/interface[name=eth42]/config/mtu", "1")
	require.Equal(t, []string{"/interfaces/interface[name=eth42]/config/mtu"}, paths(r.differences(diff)))
}

func TestADeviceThatSpeaksOnlyProto(t *testing.T) {
	r := routerRig(t, simulator.OnlyProto, profile.Endpoint{})
	r.become(routerStory().first)
	r.become(`{"system":{"config":{"serial":"18446744073709551615","gain":"1.5","quiet":[null],"blob":"AAE=","search":["z","a"]},
		"ssh":{"port":22},"step":[{"name":"z"},{"name":"a"}]}}`)
}

// partial is a device that has only some top-level nodes of the model.
type partial struct {
	scripted
	has string
}

func (p partial) Get(_ context.Context, req *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	if req.GetPath()[0].GetElem()[0].GetName() != p.has {
		return nil, status.Error(codes.Unimplemented, "no such model")
	}
	value := &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte(`{"config":{"hostname":"edge"}}`)}}
	return &gnmi.GetResponse{Notification: []*gnmi.Notification{{Update: []*gnmi.Update{{Path: req.GetPath()[0], Val: value}}}}}, nil
}

func TestADeviceThatLacksPartOfTheModel(t *testing.T) {
	conn, _ := dialDevice(t, partial{has: "system"})
	leaves, err := conn.Read(t.Context())
	require.NoError(t, err)
	require.Equal(t, []leaf.Leaf{{Path: hostname, Value: `"edge"`}}, leaves.Leaves)

	conn, _ = dialDevice(t, partial{})
	_, err = conn.Read(t.Context())
	require.ErrorContains(t, err, "no such model", "a device that cannot be read at all is not taken for an empty one")
}

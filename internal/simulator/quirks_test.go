package simulator_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

func TestFaultsThatSayAllIsWell(t *testing.T) {
	type leaves = map[string]string
	for _, c := range []struct {
		fault simulator.Fault
		want  leaves
	}{
		{simulator.Fault{Kind: simulator.Ignore}, leaves{"/a/x": "1", "/a/y": "1", "/b/x": "1"}},
		{simulator.Fault{Kind: simulator.IgnoreDeletes}, leaves{"/a/x": "2", "/a/y": "1", "/b/x": "1"}},
		{simulator.Fault{Kind: simulator.IgnoreDeletes, Path: "/b/x"}, leaves{"/a/x": "2", "/b/x": "1"}},
		{simulator.Fault{Kind: simulator.Distort, Path: "/a", Instead: "3"}, leaves{"/a/x": "3"}},
	} {
		r := start(t, simulator.Options{Leaves: leaves{"/a/x": "1", "/a/y": "1", "/b/x": "1"}})
		require.NoError(t, r.Inject(c.fault))
		r.expect(codes.OK, remove("/a/y"), remove("/b"), update("/a/x", "2"))
		require.Equal(t, c.want, r.Leaves(), "%+v", c.fault)
	}
}

func TestFailGet(t *testing.T) {
	r := start(t, simulator.Options{Leaves: map[string]string{"/a/l[k=1]/x": "1", "/a/l[k=2]/x": "2"}})
	require.NoError(t, r.Inject(simulator.Fault{Kind: simulator.FailGet, Path: "/a/l[k=1]", Code: codes.Internal}))
	for p, want := range map[string]string{"/": "Internal", "/a/l": "Internal", "/a/l[k=1]/x": "Internal", "/a/l[k=2]/x": "<2>", "/b": "NotFound"} {
		require.Equal(t, want, r.get(p, gnmi.GetRequest_CONFIG), p)
	}
	r.expect(codes.OK, update("/a/l[k=1]/x", "3"))
}

func TestWhatReadsBackDifferently(t *testing.T) {
	r := start(t, simulator.Options{Behaviour: simulator.VLANRanges | simulator.SortsLists | simulator.ListsAsObjects})
	r.expect(codes.OK, update("/a", `{"trunk-vlans":[100,101,102,200,"7..9"],"ports":[1,2],"l":[{"name":"z"},{"name":"b"}]}`))
	resp, err := r.Get(t.Context(), &gnmi.GetRequest{Path: []*gnmi.Path{at("/a")}})
	require.NoError(t, err)
	require.Equal(t, `{"l":{"b":{"name":"b"},"z":{"name":"z"}},"ports":[1,2],"trunk-vlans":["100..102",200,"7..9"]}`, string(resp.Notification[0].Update[0].Val.GetJsonVal()))
}

func TestALimitOnOperations(t *testing.T) {
	r := start(t, simulator.Options{MaxOperations: 2})
	r.expect(codes.OK, remove("/a"), update("/b", "1"))
	r.expect(codes.InvalidArgument, remove("/a"), update("/b", "1"), update("/c", "1"))
}

func TestTopLevelNodesOfTheSameNameStayApart(t *testing.T) {
	r := start(t, simulator.Options{Config: []byte(`{"a:system":{"x":1}}`)})
	require.Equal(t, "NotFound", r.get("/b:system", gnmi.GetRequest_CONFIG))
	r.expect(codes.OK, update("/b:system/y", "2"))
	require.Equal(t, map[string]string{"/system/x": "1", "/b:system/y": "2"}, r.Leaves())
	require.Equal(t, `<{"y":2}>`, r.get("/b:system", gnmi.GetRequest_CONFIG))
}

func TestLaterEntriesCorrectAGuessOfKeys(t *testing.T) {
	r := start(t, simulator.Options{Config: []byte(`{"a":{"route":[{"prefix":"p","hop":"x"}]}}`)})
	r.expect(codes.OK, update("/a", `{"route":[{"prefix":"p","hop":"y"},{"prefix":"p","hop":"z"}]}`))
	require.Equal(t, []string{"[hop=x][prefix=p]", "[hop=y][prefix=p]", "[hop=z][prefix=p]"}, r.Order("/a/route"))
}

func TestItHoldsWhatSRLinuxSaved(t *testing.T) {
	saved, err := os.ReadFile(filepath.Join(sharedtest.OpenConfig(t), "..", "vendor", "srlinux-22.11", "saved-config.json"))
	require.NoError(t, err)
	r := start(t, simulator.Options{Config: saved})
	before := r.Leaves()
	const (
		unit     = "/interface[name=mgmt0]/subinterface[index=1]"
		bgp      = "/network-instance[name=mgmt]/protocols/bgp"
		rule     = "/acl/cpm-filter/ipv4-filter/entry[sequence-id=10]/description"
		facility = "/system/logging/buffer[buffer-name=messages]/facility[facility-name=local6]/priority/match-above"
	)
	require.Subset(t, before, map[string]string{rule: `"Accept incoming ICMP unreachable messages"`, facility: `"informational"`})
	r.expect(codes.OK, update(unit, `{"index":1,"ipv4":{"address":[{"ip-prefix":"192.0.2.1/24"}]}}`), update(rule, `"x"`),
		update(bgp, `{"group":[{"group-name":"g"}],"neighbor":[{"peer-address":"192.0.2.2","peer-group":"g"}]}`))
	require.Equal(t, `"g"`, r.Leaf(bgp+"/neighbor[peer-address=192.0.2.2]/peer-group"))
	r.expect(codes.OK, remove(unit+"/ipv4/address[ip-prefix=192.0.2.1/24]"))
	require.Equal(t, "NotFound", r.get(unit+"/ipv4/address", gnmi.GetRequest_CONFIG))
	r.expect(codes.OK, remove(unit), remove(bgp), update(rule, before[rule]))
	require.Equal(t, before, r.Leaves())
}

package gnmi_test

import (
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/api/extension"
	server "github.com/lockstep-config/lockstep/internal/server/gnmi"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/servicetest"
)

func TestALoneTargetIsTheDefault(t *testing.T) {
	c := startNetwork(t, 1, "").client(t).to("")
	c.mustSet(commit("x", "commit{rollback_duration{}}"), update(hostname, `"a"`))
	c.mustSet(commit("x", "confirm{}"))
	require.Equal(t, values{hostname: `"a"`}, c.mustGet(ask(hostname)), "no target is invented")
	require.Equal(t, values{hostname: `"a"`}, c.subscribe(sub(hostname)).initial())
}

func testNamingTargets(t *testing.T, n *network) {
	a, b, _ := n.pair(t)
	list, nameless := a.target+","+b.target, a.to("")
	a.to(list).mustSet(update(hostname, `"both"`))
	nameless.with(extension.TargetKey, a.target).mustSet(update(hostname, `"a"`), update(b.target+"|"+banner, `"b"`))
	want := values{a.target + "|" + hostname: `"a"`, b.target + "|" + hostname: `"both"`}
	for _, c := range []client{a.to(list), nameless.with(extension.TargetKey, list)} {
		require.Equal(t, want, c.mustGet(ask(hostname)))
		require.Equal(t, want, c.subscribe(sub(hostname)).initial())
	}
	require.Equal(t, values{banner: `"b"`}, nameless.with(extension.TargetKey, b.target).mustGet(ask(banner)))
	require.Equal(t, values{banner: `"b"`}, b.with(extension.TargetKey, a.target).mustGet(ask(banner)), "the request's own target wins")
	a.to(a.target+",nowhere").refused(codes.NotFound, `"nowhere"`, update(hostname, `"c"`))
	nameless.with(extension.TargetKey, "").refused(codes.InvalidArgument, extension.TargetKey, update(hostname, `"c"`))
}

func TestRightsAreCheckedOnEachMemberOfAList(t *testing.T) {
	r := servicetest.Start(t, servicetest.Options{})
	s, ctx := server.New(r.Core), r.As("one", "leaf1")
	for _, other := range []string{"leaf2", "nowhere"} {
		p := "leaf1," + other + "|" + hostname
		_, err := s.Set(ctx, parse(t, &gnmi.SetRequest{}, update(p, `"a"`)))
		requireStatus(t, err, codes.PermissionDenied, "may not change "+other)
		_, err = s.Get(ctx, parse(t, &gnmi.GetRequest{}, ask(p)))
		requireStatus(t, err, codes.PermissionDenied, "may not read "+other)
	}
	require.Empty(t, r.Devices["leaf1"].Leaves())
}

func TestDevicesAndClientsAsTheyAre(t *testing.T) {
	n := newNetworkOf(t, []simulator.Behaviour{simulator.SlowSamples, simulator.AtomicNotifications, 0, 0, 0, 0}, "")
	n.Start()
	const packets1 = eth1 + "/state/packets"

	t.Run("the device chooses the interval, and says why it refuses one", func(t *testing.T) {
		c := n.client(t)
		c.alter(uptime, `"1"`)
		require.Equal(t, values{uptime: `"1"`}, c.subscribe(sub(uptime, "mode:SAMPLE")).initial())
		requireStatus(t, c.subscribe(sub(uptime, sampled)).next(), codes.InvalidArgument, "the shortest sample interval is 1s")
	})

	t.Run("an atomic notification deletes the state that it omits", func(t *testing.T) {
		c := n.client(t)
		c.mustSet(port("eth0", ""))
		c.alter(packets0, `"1"`)
		c.alter(packets1, `"2"`)
		s := c.subscribe(sub("/interfaces"))
		require.Subset(t, s.initial(), values{packets0: `"1"`, packets1: `"2"`})
		c.alter(eth1, "")
		s.expect(values{packets0: `"1"`, packets1: gone})
		require.False(t, s.latest.Atomic, "that would delete the configuration too")
	})

	t.Run("a subtree that the device lacks costs only itself", func(t *testing.T) {
		c := n.client(t)
		c.alter(uptime, `"1"`)
		require.NoError(t, n.Devices[c.target].Inject(simulator.Fault{Kind: simulator.FailGet, Path: "/interfaces", Code: codes.Unimplemented, Text: "no ports"}))
		require.Equal(t, values{uptime: "uint_val:1"}, c.mustGet(ask("/"), "type:STATE encoding:PROTO"))
		for _, list := range []string{sub("/"), sub("/*/state"), sub(packets0) + sub(uptime)} {
			for _, mode := range []string{"mode:ONCE", "mode:STREAM"} {
				require.Equal(t, `"1"`, c.subscribe(list + mode).initial()[uptime], list+mode)
			}
		}
		s := c.subscribe(sub(packets0) + sub(uptime))
		s.initial()
		c.alter(uptime, `"2"`)
		s.expect(values{uptime: `"2"`})
		for _, mode := range []string{"mode:ONCE", "mode:STREAM"} {
			requireStatus(t, c.subscribe(sub(packets0)+sub(packets1)+mode).next(), codes.Unimplemented, "no ports")
		}
	})

	t.Run("metadata and lists name targets", func(t *testing.T) { testNamingTargets(t, n) })
}

package bench

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/device/netconf"
	"github.com/lockstep-config/lockstep/internal/device/netconf/rpc"
	reach "github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/netconfd"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// BenchmarkNETCONFChange sets one leaf on netconfd, through Lockstep and with the same RPCs sent directly.
func BenchmarkNETCONFChange(b *testing.B) {
	const repeats = 100
	model := testbed.Model{Dir: testbed.OpenConfig(b).Dir, Modules: []string{"openconfig-interfaces", "iana-if-type"}}
	yuma := netconfd.Start(b, model)
	l := &load{Bed: testbed.Start(b, testbed.Options{Model: model, Config: "  leaf: {" + yuma.Settings() + "}"})}
	require.NoError(b, l.send(replaceInterfaces(100, "factory")))
	session, err := rpc.Dial(b.Context(), yuma.Endpoint)
	require.NoError(b, err)
	defer session.Close()
	eth0 := func(config string) string {
		return `<interfaces xmlns="http://openconfig.net/yang/interfaces"><interface><name>eth0</name><config>` + config + `</config></interface></interfaces>`
	}
	directly := func() error {
		for _, operation := range []string{
			"<lock><target><running/></target></lock>", "<lock><target><candidate/></target></lock>",
			"<edit-config><target><candidate/></target><error-option>rollback-on-error</error-option><config>" +
				eth0(fmt.Sprint("<description>direct ", l.sent.Add(1), "</description>")) + "</config></edit-config>",
			"<commit/>", "<unlock><target><candidate/></target></unlock>", "<unlock><target><running/></target></unlock>",
			`<get-config><source><running/></source><filter type="subtree">` + eth0("") + "</filter></get-config>",
		} {
			if err := session.Do(b.Context(), operation, operation); err != nil {
				return err
			}
		}
		return nil
	}
	var floor, direct, set sample
	empty := l.floor(b)
	settle(b, l.Server)
	for range repeats {
		floor.once(b, func() error { return empty(0) })
		direct.once(b, directly)
		set.once(b, func() error { return l.set("leaf") })
	}
	floor.print("empty workflow")
	direct.print("the seven RPCs, directly")
	set.print("one-leaf Set over NETCONF")
	bar{2, 1, "×"}.judge("the Set, less the floor, against the RPCs", ratio(set.median()-floor.median(), direct.median()))
}

// BenchmarkNETCONFRead reads a whole simulated device into leaves, as an import or a drift check does.
func BenchmarkNETCONFRead(b *testing.B) {
	const repeats = 5
	model, err := schema.Load(schema.Source{Dirs: []string{testbed.OpenConfig(b).Dir}, Modules: testbed.OpenConfig(b).Modules})
	require.NoError(b, err)
	// Each is alone in memory, or the small one would be collected at the large one's pace.
	measure := func(leaves int) (s sample) {
		d, err := simulator.Start(device("", leaves).OverNETCONF().Device)
		require.NoError(b, err)
		defer d.Close()
		conn, err := netconf.Dial(b.Context(), reach.Endpoint{Address: d.Address(), SSH: reach.SSH{SkipVerify: true}}, model)
		require.NoError(b, err)
		defer conn.Close()
		for range repeats {
			s.once(b, func() error {
				reading, err := conn.Read(b.Context())
				require.Equal(b, leaves, len(reading.Leaves))
				return err
			})
		}
		return s
	}
	small, large := measure(10_000), measure(100_000)
	small.print("reading 10,000 leaves over NETCONF")
	large.print("reading 100,000 leaves over NETCONF")
	bar{12, 10, "×"}.judge("100,000 leaves against 10,000", ratio(large.median(), small.median()))
}

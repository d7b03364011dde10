package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/lockstep-config/lockstep/api/extension"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// TestTheMainJobOnWhatAVendorPublishes changes a device that holds a configuration which SR Linux saved,
// under that release's own models, together with an OpenConfig device. Both are simulated.
func TestTheMainJobOnWhatAVendorPublishes(t *testing.T) {
	t.Parallel()
	vendor, open := sharedtest.Vendor(t, "srlinux-22.11")[0], testbed.OpenConfig(t)
	saved, err := os.ReadFile(filepath.Join(vendor, "saved-config.json"))
	require.NoError(t, err)
	start := func(o simulator.Options) *simulator.Device {
		device, err := simulator.Start(o)
		require.NoError(t, err)
		t.Cleanup(device.Close)
		return device
	}
	srl, oc := start(simulator.Options{Config: saved}), start(simulator.Options{})
	before := srl.Leaves()
	server := testbed.NewServer(t, "--data", t.TempDir(), "--config", tempFile(t, "lockstep.yaml", fmt.Sprintf(`
models:
  srl: {dirs: [%q]}
  oc: {dirs: [%q], modules: [%s], constraints: warn}
defaults: {insecure: true, read_back: strict}
targets:
  srl: {model: srl, address: %q}
  oc: {model: oc, address: %q}
`, vendor, open.Dir, strings.Join(open.Modules, ", "), srl.Address(), oc.Address())))
	server.Start()
	routed := tempFile(t, "routed.yaml", `
changes:
  srl:
    update:
      /interface[name=ethernet-1/1]:
        admin-state: enable
        subinterface: [{index: 0, ipv4: {address: [{ip-prefix: 192.0.2.1/31}]}}]
      /network-instance[name=DEFAULT]:
        interface: [{name: ethernet-1/1.0}]
        protocols:
          bgp:
            autonomous-system: 65001
            router-id: 192.0.2.1
            ipv4-unicast: {admin-state: enable}
            group: [{group-name: spines, peer-as: 65000}]
            neighbor: [{peer-address: 192.0.2.0, peer-group: spines}]
  oc:
    update:
      /interfaces/interface[name=eth1]/config: {type: ethernetCsmacd, description: to srl}
`)
	refused := func(args ...string) string {
		r := server.Run(args...)
		require.Equal(t, 1, r.Status, r.Stdout)
		return r.Stdout + r.Stderr
	}

	require.NoError(t, oc.Inject(simulator.Fault{Kind: simulator.Refuse, Count: 1}))
	assert.Contains(t, refused("apply", "-f", routed), "undone on oc, srl")
	assert.Equal(t, before, srl.Leaves())
	assert.Contains(t, server.MustRun("get", "srl", "/interface[name=mgmt0]"), "set from e2e test")

	server.MustRun("apply", "-f", routed)
	assert.Equal(t, `"spines"`, srl.Leaf("/network-instance[name=DEFAULT]/protocols/bgp/neighbor[peer-address=192.0.2.0]/peer-group"))
	assert.Contains(t, fmt.Sprint(srl.Leaves()), "192.0.2.1/31")
	assert.Equal(t, `"to srl"`, oc.Leaf("/interfaces/interface[name=eth1]/config/description"))
	server.MustRun("drift")

	server.MustRun("rollback", "last")
	assert.Equal(t, before, srl.Leaves())
	assert.Empty(t, oc.Leaves())
	server.MustRun("drift")

	whole := tempFile(t, "saved.json", fmt.Sprintf(`{"changes": {"srl": {"replace": {"/": %s}}}}`, saved))
	assert.Contains(t, server.MustRun("apply", "-f", whole, "--dry-run"), "0 leaves would change")
	server.MustRun("apply", "-f", whole)
	assert.Equal(t, before, srl.Leaves())
	server.MustRun("verify")
}

func TestWarningsReachEveryClient(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, testbed.Options{Targets: testbed.Targets("leaf1")})
	config, err := os.ReadFile(bed.ConfigFile())
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(bed.ConfigFile(), bytes.Replace(config, []byte("{dirs:"), []byte("{constraints: warn, dirs:"), 1), 0o600))
	bed.Start()
	const mtu = "/interfaces/interface[name=e1]/config/mtu"
	assert.Contains(t, bed.MustRun("set", "leaf1", mtu, "9", "--dry-run"), "Warning: leaf1: "+mtu)
	assert.Contains(t, bed.MustRun("set", "leaf1", mtu, "9"), "at least 68")

	require.NoError(t, bed.Devices["leaf1"].Inject(simulator.Fault{Kind: simulator.Distort, Path: hostnamePath, Instead: `"EDGE"`}))
	p, err := path.Parse(hostnamePath)
	require.NoError(t, err)
	var trailer metadata.MD
	_, err = gnmi.NewGNMIClient(bed.Conn()).Set(t.Context(), &gnmi.SetRequest{
		Update: []*gnmi.Update{{Path: p.Proto(), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: "edge"}}}},
	}, grpc.Trailer(&trailer))
	require.NoError(t, err)
	assert.Equal(t, []string{`leaf1: the device acknowledged the change, and reads back differently: ` + hostnamePath + ` is "EDGE" instead of "edge"`},
		trailer.Get(extension.WarningKey))
}

package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

func TestEveryVendorsFolderLoadsAsPublishedAndTakesAChange(t *testing.T) {
	const srlinuxPort = `/interface[name=ethernet-1/1]/subinterface[index=0]`
	changes := map[string]struct{ path, value, holds string }{
		"srlinux-22.11":  {srlinuxPort, `{ipv4: {address: [{ip-prefix: 192.0.2.1/30}]}}`, "192.0.2.1/30"},
		"srlinux-25.3":   {srlinuxPort, `{ipv4: {admin-state: enable, address: [{ip-prefix: 192.0.2.1/30}]}}`, "192.0.2.1/30"},
		"eos-4.33":       {`/interfaces/interface[name=Ethernet1]/config`, `{type: ethernetCsmacd, description: uplink}`, "uplink"},
		"junos-evo-24.4": {`/configuration/interfaces/interface[name=et-0/0/0]`, `{description: uplink, mtu: 9000}`, "uplink"},
		"sonic":          {`/sonic-vlan/VLAN/VLAN_LIST[name=Vlan10]`, `{vlanid: 10, description: users}`, "users"},
		"aether-2.1":     {`/application[application-id=web]`, `{address: 192.0.2.1/24}`, "192.0.2.1/24"},
	}
	models, targets, change := "models:\n", "targets:\n", "changes:\n"
	devices := map[string]*simulator.Device{}
	for name, c := range changes {
		dirs := sharedtest.Vendor(t, name)
		device, err := simulator.Start(simulator.Options{})
		require.NoError(t, err)
		t.Cleanup(device.Close)
		devices[name] = device
		models += fmt.Sprintf("  %s: {dirs: [%s]}\n", name, strings.Join(dirs, ", "))
		targets += fmt.Sprintf("  %s: {model: %[1]s, address: %q, insecure: true}\n", name, device.Address())
		change += fmt.Sprintf("  %s: {update: {%q: %s}}\n", name, c.path, c.value)
	}
	server := testbed.NewServer(t, "--config", tempFile(t, "lockstep.yaml", models+targets), "--data", t.TempDir())
	server.Start()

	server.MustRun("apply", "-f", tempFile(t, "change.yaml", change))
	for name, c := range changes {
		assert.Contains(t, fmt.Sprint(devices[name].Leaves()), c.holds, name)
	}
	server.MustRun("drift")
	server.MustRun("rollback", "1")
	for name, device := range devices {
		assert.Empty(t, device.Leaves(), name)
	}
}

func TestAModelsSettingsReachTheCheck(t *testing.T) {
	t.Parallel()
	dir := filepath.Dir(tempFile(t, "m.yang", `module m { namespace m; prefix m;
		leaf small { type int8; must ". < 5"; } leaf token { type int8; } leaf odd { type string { pattern "a{,3}"; } } }`))
	small := tempFile(t, "small.yaml", "changes: {a: {update: {/small: 9}}}")
	token := tempFile(t, "token.yaml", "changes: {a: {update: {/token: hunter2}}}")
	for _, c := range []struct {
		settings, file string
		status         int
		want           string
	}{
		{"", small, 1, `skip_constraints: \[/small\]`},
		{"constraints: warn", small, 0, `(?s)1 warning about patterns:\n +\S+m.yang:2: .*Warning: a: /small: 9 breaks must`},
		{"constraints: off", small, 0, `is valid for 1 target.\n$`},
		{"skip_constraints: [/small], dialect: srlinux", small, 0, `(?s)dialect srlinux.*is valid for 1 target.\n$`},
		{"secrets: [/token]", token, 1, "the secret is not an integer"},
		{"modules: ['*'], exclude: [m]", small, 1, "no module is left"},
		{"constraints: maybe", small, 1, `lockstep.yaml:1.*not one of enforce, warn, off`},
	} {
		config := tempFile(t, "lockstep.yaml", fmt.Sprintf("models: {m: {dirs: [%q], %s}}", dir, c.settings))
		r := runWithoutServer(t, "models", "check", "--config", config, "-f", c.file)
		assert.Equal(t, c.status, r.Status, c.settings)
		assert.Regexp(t, c.want, r.Stdout+r.Stderr, c.settings)
	}
}

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

func TestSelectorOnManyDevices(t *testing.T) {
	t.Parallel()
	const leaves = 300
	o := testbed.Options{Config: "defaults: {labels: {role: leaf, site: ams}}", Targets: []testbed.Target{{Name: "spine", Settings: "labels: {role: spine}"}}}
	for n := range leaves {
		o.Targets = append(o.Targets, testbed.Target{Name: fmt.Sprintf("leaf%03d", n)})
	}
	bed, _ := startConnected(t, o)
	assert.Equal(t, "301 targets: 301 ready. --all lists them.\n", bed.MustRun("targets"))
	assert.Regexp(t, `^leaf000, leaf001, leaf002 and 297 more\n  \+ `+domainPath+`: "wide"\nDry run: 300 leaves would change on 300 targets\.\nDigest: [0-9a-f]{32}\n$`,
		bed.MustRun("set", "role=leaf,site=ams", domainPath, "wide", "--dry-run"))

	slow := bed.Devices["leaf123"]
	require.NoError(t, slow.Inject(simulator.Fault{Kind: simulator.Hang}))
	set := spawn(t, bed.Addresses().GNMI, "set", "role=leaf,site=ams", domainPath, "wide", "--id", "wide")
	assert.Equal(t, "transaction 1 is committed, 299 of 300 targets done; leaf123: waiting for the device's answer", set.expect("299 of 300"))
	slow.ClearFaults()
	set.expect("Transaction 1 applied on 300 targets.")
	require.Zero(t, set.status())
	for name, device := range bed.Devices {
		assert.Equal(t, name != "spine", device.Leaf(domainPath) == `"wide"`, name)
	}
	assert.Less(t, strings.Count(bed.MustRun("show", "1"), "\n"), 15)
	assert.Contains(t, bed.MustRun("show", "1", "--all"), "leaf299")

	t.Run("one refusal takes it back everywhere", func(t *testing.T) {
		require.NoError(t, slow.Inject(simulator.Fault{Kind: simulator.Refuse, Path: bannerPath}))
		r := bed.Run("set", "role=leaf", bannerPath, "hello")
		assert.Equal(t, 1, r.Status)
		assert.Contains(t, r.Stderr, "leaf123 refused")
		assert.Less(t, len(r.Stdout), 200)
		assert.Equal(t, "No drift on 301 targets.\n", bed.MustRun("drift"))
	})
	t.Run("the log keeps what the selector stood for", func(t *testing.T) {
		o.Config = "defaults: {labels: {role: access}}"
		bed.Configure(o)
		assert.Contains(t, bed.MustRun("reload"), "301 changed")
		assert.Contains(t, runRefused(t, bed, "set", "role=leaf", bannerPath, "hello"), "role=leaf")
		assert.Contains(t, bed.MustRun("set", "role=leaf,site=ams", domainPath, "wide", "--id", "wide"), "Transaction 1 applied")
		assert.Len(t, runJSON[starter.Transaction](t, bed, "show", "1").Targets, leaves)
		bed.MustRun("rollback", "1")
		for name, device := range bed.Devices {
			assert.Empty(t, device.Leaves(), name)
		}
	})
}

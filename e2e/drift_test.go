package e2e

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

func TestDrift(t *testing.T) {
	t.Parallel()
	bed, client := startConnected(t, testbed.Options{Targets: testbed.Targets("leaf1", "leaf2")})
	ctx, leaf1 := patientContext(t), bed.Devices["leaf1"]
	bed.MustRun("set", "*", "/system/config", "{hostname: ours, domain-name: ours}")
	applied := leaf1.Leaves()
	tamper := func() {
		require.NoError(t, leaf1.Alter(hostnamePath, `"theirs"`))
		require.NoError(t, leaf1.Alter(domainPath, ""))
		require.NoError(t, leaf1.Alter(bannerPath, `"extra"`))
	}
	drifted := func() int {
		targets, err := client.Targets(ctx, "leaf1")
		require.NoError(t, err)
		return targets[0].Drifted
	}

	t.Run("is found", func(t *testing.T) {
		tamper()
		r := bed.Run("drift", "--output", "json")
		assert.Equal(t, 1, r.Status)
		assert.JSONEq(t, `[{"target": "leaf1", "edits": [
			{"path": "/system/config/domain-name", "old": "ours"},
			{"path": "/system/config/hostname", "old": "ours", "new": "theirs"},
			{"path": "/system/config/login-banner", "new": "extra"}]}, {"target": "leaf2", "edits": []}]`, r.Stdout)
		assert.Equal(t, 3, drifted())
		bed.MustRun("drift", "leaf2")
	})
	t.Run("no-overwrite refuses only its own paths", func(t *testing.T) {
		for _, args := range [][]string{{"set", "*", hostnamePath, "new"}, {"delete", "leaf1", "/system"}, {"rollback", "1"}, {"revert", "1"}} {
			assert.Contains(t, runRefused(t, bed, append(args, "--no-overwrite", "--dry-run")...), "altered on the device", args)
			assert.Contains(t, runRefused(t, bed, append(args, "--no-overwrite")...), "altered on the device", args)
		}
		assert.Equal(t, `"theirs"`, leaf1.Leaf(hostnamePath))
		assert.Equal(t, applied, bed.Devices["leaf2"].Leaves())
		tx := runJSON[starter.Transaction](t, bed, "set", "leaf1", "/system/config/motd-banner", "hello", "--no-overwrite")
		bed.MustRun("rollback", indexOf(tx), "--no-overwrite")
	})
	t.Run("sync repairs", func(t *testing.T) {
		bed.MustRun("sync", "leaf1")
		assert.Equal(t, applied, leaf1.Leaves())
		assert.Zero(t, drifted())
	})
	t.Run("import adopts, and can be rolled back", func(t *testing.T) {
		tamper()
		runRefused(t, bed, "drift")
		journal := leaf1.Journal()
		tx := runJSON[starter.Transaction](t, bed, "import", "leaf1")
		assert.Equal(t, change.KindImport, tx.Kind)
		assert.Equal(t, journal, leaf1.Journal())
		assert.Zero(t, drifted())
		assert.Contains(t, bed.MustRun("get", "leaf1", hostnamePath), "theirs")
		bed.MustRun("drift")
		bed.MustRun("rollback", indexOf(tx))
		assert.Equal(t, applied, leaf1.Leaves())
	})
	t.Run("a change on its way is no drift", func(t *testing.T) {
		var changes errgroup.Group
		changes.Go(func() (err error) {
			for n := 0; n < 40 && err == nil; n++ {
				_, err = client.Apply(ctx, setRequest(bannerPath, fmt.Sprint(n), "*"))
			}
			return err
		})
		for range 40 {
			drifts, err := client.Drift(ctx, "leaf1")
			require.NoError(t, err)
			assert.Empty(t, drifts[0].Edits)
			assert.Nil(t, drifts[0].Failure)
		}
		require.NoError(t, changes.Wait())
	})
	t.Run("a device that is away is not called clean", func(t *testing.T) {
		leaf1.Offline()
		awaitTarget(t, client, "leaf1", func(t starter.Target) bool { return t.Link == starter.Unreachable })
		assert.Contains(t, runRefused(t, bed, "drift"), "1 of 2 targets could not be checked")
	})
}

func TestDriftRaisesNoFalseAlarm(t *testing.T) {
	t.Parallel()
	bed, _ := startConnected(t, testbed.Options{
		Model: testbed.OpenConfig(t, "openconfig-if-ip"),
		Targets: []testbed.Target{{Name: "edge", Device: simulator.Options{
			Behaviour: simulator.Several | simulator.LowersIPv6 | simulator.BareIdentities,
			Defaults:  map[string]string{"/interfaces/interface/config/enabled": "true"},
		}}},
	})
	const user = "/system/aaa/authentication/users/user[username=ops]/config"
	const address = "/interfaces/interface[name=eth1]/subinterfaces/subinterface[index=0]"
	bed.MustRun("apply", "-f", tempFile(t, "change.yaml", `
changes:
  edge:
    update:
      /interfaces/interface[name=eth1]/config: {name: eth1, type: "iana-if-type:ethernetCsmacd"}
      /interfaces/interface[name=eth0]/config: {name: eth0, type: "iana-if-type:ethernetCsmacd", mtu: 9000}
      `+address+`/config/index: 0
      "`+address+`/ipv6/addresses/address[ip=2001:DB8:0::1]/config": {ip: "2001:DB8:0::1", prefix-length: 64}
      `+user+`: {username: ops, role: admin, password: in-the-clear}
`))
	device := bed.Devices["edge"]
	conn, err := grpc.NewClient(device.Address(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	defer conn.Close()
	reported, err := gnmi.NewGNMIClient(conn).Get(patientContext(t),
		&gnmi.GetRequest{Path: []*gnmi.Path{{}}, Type: gnmi.GetRequest_CONFIG, Encoding: gnmi.Encoding_JSON_IETF})
	require.NoError(t, err)
	require.Regexp(t, `(?s)enabled.*2001:db8.*password`, reported.String(), "the device adds defaults and respells addresses")
	require.NotContains(t, reported.String(), "in-the-clear", "the device hashes secrets")
	require.NoError(t, device.Alter("/interfaces/interface[name=eth0]/config/mtu", `"9000"`))
	require.NoError(t, device.Alter("/vendor/knob", `"outside the model"`))
	assert.Equal(t, "No drift on 1 target.\n", bed.MustRun("drift"))
	bed.MustRun("set", "edge", user+"/password", "another", "--no-overwrite")

	require.NoError(t, device.Alter("/interfaces/interface[name=eth0]/config/enabled", "false"))
	var drifts []starter.TargetDiff
	require.NoError(t, json.Unmarshal([]byte(bed.Run("drift", "--output", "json").Stdout), &drifts))
	assert.Equal(t, []starter.Edit{{Path: "/interfaces/interface[name=eth0]/config/enabled", New: []byte("false")}}, drifts[0].Edits)
	bed.MustRun("sync", "edge")
	bed.MustRun("drift")
	assert.NotEmpty(t, device.Leaf("/vendor/knob"))
}

func TestDriftCheckedPeriodically(t *testing.T) {
	t.Parallel()
	var targets []testbed.Target
	for _, mode := range []string{"off", "report", "repair"} {
		targets = append(targets, testbed.Target{Name: mode, Settings: "drift: {mode: " + mode + ", interval: 1s}"})
	}
	bed, client := startConnected(t, testbed.Options{Targets: targets})
	bed.MustRun("set", "*", hostnamePath, "ours")
	for _, device := range bed.Devices {
		require.NoError(t, device.Alter(hostnamePath, `"rogue-value"`))
	}
	awaitTarget(t, client, "report", func(t starter.Target) bool { return t.Drifted == 1 })
	awaitLeaf(t, bed, "repair", hostnamePath, `"ours"`)
	awaitTarget(t, client, "repair", func(t starter.Target) bool { return t.Drifted == 0 && t.Unfinished == 0 })

	assert.Equal(t, `"rogue-value"`, bed.Devices["report"].Leaf(hostnamePath))
	assert.Equal(t, `"rogue-value"`, bed.Devices["off"].Leaf(hostnamePath))
	assert.Regexp(t, `(?m)^off .* ready .*\nrepair .* ready .*\nreport .* drifted `, bed.MustRun("targets"))
	repairs := runJSON[[]starter.Transaction](t, bed, "log", "--user", "drift-check")
	require.NotEmpty(t, repairs) // A check that overlaps a slow repair can ask for a second one.
	for _, tx := range repairs {
		assert.Equal(t, []change.Target{"repair"}, tx.Targets)
	}
	assert.Contains(t, bed.Log(), "the device has drifted")
	assert.NotContains(t, bed.Log(), "rogue-value")
}

package e2e

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// confirmTargets returns a plain device, and one with a commit timer of its own.
func confirmTargets() []testbed.Target {
	return []testbed.Target{{Name: "plain"}, {Name: "timed", Settings: "profile: {commit_confirmed: true}"}}
}

func TestConfirm(t *testing.T) {
	t.Parallel()
	bed, _ := startConnected(t, testbed.Options{Targets: confirmTargets()})
	tx := runJSON[starter.Transaction](t, bed, "set", "*", domainPath, "kept", "--confirm-within", "1h")
	assert.Equal(t, change.Unconfirmed, tx.Status)
	assert.WithinDuration(t, tx.Created.Add(time.Hour), tx.ConfirmBy, testbed.Patience)
	assert.Empty(t, bed.Devices["plain"].Pending())
	assert.Contains(t, runRefused(t, bed, "set", "plain", bannerPath, "meanwhile"), "confirm")
	bed.MustRun("confirm", "1", "--dry-run")
	assert.NotEmpty(t, bed.Devices["timed"].Pending())

	assert.Equal(t, change.Applied, runJSON[starter.Transaction](t, bed, "confirm", "1").Status)
	assert.Empty(t, bed.Devices["timed"].Pending())
	assert.Contains(t, runRefused(t, bed, "confirm", "1"), "awaits no confirmation")

	tx = runJSON[starter.Transaction](t, bed, "set", "*", domainPath, "regretted", "--confirm-within", "1h")
	bed.MustRun("rollback", indexOf(tx), "--no-overwrite")
	for name, device := range bed.Devices {
		assert.Equal(t, `"kept"`, device.Leaf(domainPath), name)
		assert.Empty(t, device.Pending(), name)
	}
	bed.MustRun("verify")
}

func TestConfirmTimerSurvivesKill(t *testing.T) {
	t.Parallel()
	bed, client := startConnected(t, testbed.Options{Targets: append(confirmTargets(), testbed.Target{Name: "patient"})})
	ctx := patientContext(t)
	var made []starter.Transaction
	for within, targets := range [][]change.Target{{"plain", "timed"}, {"patient"}} {
		r := setRequest(domainPath, "risky", targets...)
		r.ConfirmWithin = change.Duration(3*time.Second + time.Duration(within)*time.Hour)
		tx, err := client.Apply(ctx, r)
		require.NoError(t, err)
		made = append(made, tx)
	}
	bed.Kill()
	bed.Start()
	client = dial(t, bed.Addresses().GNMI, starter.Config{})

	expired, err := client.Wait(ctx, made[0].Index, starter.UntilEnded())
	require.ErrorContains(t, err, "not confirmed within 3s")
	assert.False(t, expired.Ended.Before(made[0].ConfirmBy))
	assert.Empty(t, bed.Devices["plain"].Leaf(domainPath))
	assert.Empty(t, bed.Devices["timed"].Leaf(domainPath))

	waiting, err := client.Show(ctx, made[1].Index)
	require.NoError(t, err)
	assert.Equal(t, made[1].ConfirmBy, waiting.ConfirmBy, "a restart does not move the deadline")
	_, err = client.Confirm(ctx, made[1].Index)
	require.NoError(t, err)
	assert.Equal(t, "patient  "+domainPath+"  \"risky\"\n", bed.MustRun("get", "*"))
}

func TestConfirmWhenTheChangeCutsLockstepOff(t *testing.T) {
	t.Parallel()
	bed, client := startConnected(t, testbed.Options{Targets: confirmTargets()})
	ctx, timed := patientContext(t), bed.Devices["timed"]
	for _, kind := range []simulator.FaultKind{simulator.CutOff, simulator.AnswerThenCutOff} {
		start := len(timed.Journal())
		require.NoError(t, timed.Inject(simulator.Fault{Kind: kind, Path: domainPath, Value: "fatal"}))
		r := setRequest(domainPath, "fatal", "*")
		r.ConfirmWithin = change.Duration(time.Second)
		_, err := client.Apply(ctx, r, starter.UntilEnded())
		require.ErrorContains(t, err, "not confirmed")

		assert.True(t, slices.ContainsFunc(timed.Journal()[start:], func(r simulator.Record) bool { return r.Event == simulator.RolledBack }),
			"the device's own timer took the change back")
		assert.Empty(t, timed.Leaves())
		assert.Empty(t, bed.Devices["plain"].Leaves())
		timed.ClearFaults()
	}
	bed.MustRun("set", "*", domainPath, "harmless")
	bed.MustRun("verify")
}

package e2e

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

func TestDryRun(t *testing.T) {
	t.Parallel()
	targets := testbed.Targets("leaf1", "leaf2")
	targets[1].Device.Behaviour, targets[1].Settings = simulator.CiscoIOSXE, "profile: cisco-iosxe"
	bed, client := opStart(t, testbed.Options{Targets: targets})
	ctx := opContext(t)
	for _, r := range []change.Request{opSet(opHostname, "one", "leaf1"), opSet(opDomain, "two", "leaf1")} {
		_, err := client.Apply(ctx, r)
		require.NoError(t, err)
	}
	candidate, err := client.Begin(ctx, "")
	require.NoError(t, err)
	require.NoError(t, candidate.Write(ctx, opSet(opBanner, "draft", "leaf1").Changes, nil))
	require.NoError(t, bed.Devices["leaf1"].Alter(opHostname, `"rogue"`))
	file := opFile(t, "change.yaml", "changes: {leaf1: {update: {"+opBanner+": hello}}}")

	traces := func() (all []string) {
		var events bytes.Buffer
		_, err := client.Verify(ctx, &events)
		require.NoError(t, err)
		return append(all, events.String(), bed.MustRun("log"), bed.MustRun("get", "*"), bed.MustRun("candidate", "diff", candidate.ID))
	}
	before, journal := traces(), bed.Devices["leaf1"].Journal()
	edit := func(path, from, to string) starter.Edit {
		e := starter.Edit{Path: path}
		if from != "" {
			e.Old = []byte(`"` + from + `"`)
		}
		if to != "" {
			e.New = []byte(`"` + to + `"`)
		}
		return e
	}
	for _, c := range []struct {
		args []string
		want starter.Edit
		sent bool
	}{
		{[]string{"set", "leaf1", opDomain, "three"}, edit(opDomain, "two", "three"), true},
		{[]string{"delete", "leaf1", opDomain}, edit(opDomain, "two", ""), true},
		{[]string{"apply", "-f", file}, edit(opBanner, "", "hello"), true},
		{[]string{"rollback", "2"}, edit(opDomain, "two", ""), true},
		{[]string{"revert", "1"}, edit(opHostname, "one", ""), true},
		{[]string{"restore", "1", "leaf1"}, edit(opDomain, "two", ""), true},
		{[]string{"sync", "leaf1"}, edit(opHostname, "rogue", "one"), true},
		{[]string{"import", "leaf1"}, edit(opHostname, "one", "rogue"), false},
		{[]string{"candidate", "commit", candidate.ID}, edit(opBanner, "", "draft"), true},
	} {
		diffs := opJSON[[]starter.TargetDiff](t, bed, append(c.args, "--dry-run", "--show-set")...)
		require.Len(t, diffs, 1, c.args)
		assert.Equal(t, []starter.Edit{c.want}, diffs[0].Edits, c.args)
		assert.Equal(t, c.sent, diffs[0].Set != nil, c.args)
	}
	assert.Contains(t, bed.MustRun("set", "leaf1", opBanner, "final", "--candidate", candidate.ID, "--dry-run"), `"draft" -> "final"`)
	assert.Contains(t, bed.MustRun("candidate", "abort", candidate.ID, "--dry-run"), `"draft"`)
	assert.Contains(t, opRefused(t, bed, "set", "leaf1", opDomain, "no spaces", "--dry-run"), "a name has letters")
	assert.Contains(t, opRefused(t, bed, "rollback", "1", "--dry-run"), "cannot roll back 1")
	assert.Equal(t, before, traces())
	assert.Equal(t, journal, bed.Devices["leaf1"].Journal())

	t.Run("the Set has the device's shape, even while the device is away", func(t *testing.T) {
		online, err := client.DryRun(ctx, opSet(opDomain, "x", "leaf2"), starter.WithSets())
		require.NoError(t, err)
		assert.Equal(t, "rfc7951", online[0].Set.GetUpdate()[0].GetPath().GetOrigin())
		bed.Devices["leaf2"].Offline()
		opAwaitTarget(t, client, "leaf2", func(t starter.Target) bool { return t.Link == starter.Unreachable })
		assert.Contains(t, bed.MustRun("set", "leaf2", opDomain, "x", "--dry-run", "--show-set"), "rfc7951:/lockstep-demo:system")
	})
}

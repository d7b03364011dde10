package e2e

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

func TestDryRun(t *testing.T) {
	t.Parallel()
	targets := testbed.Targets("leaf1", "leaf2")
	targets[1].Device.Behaviour, targets[1].Settings = simulator.CiscoIOSXE, "profile: cisco-iosxe"
	bed, client := startConnected(t, testbed.Options{Targets: targets})
	ctx := patientContext(t)
	for _, r := range []change.Request{setRequest(hostnamePath, "one", "leaf1"), setRequest(domainPath, "two", "leaf1")} {
		_, err := client.Apply(ctx, r)
		require.NoError(t, err)
	}
	candidate, err := client.Begin(ctx, "")
	require.NoError(t, err)
	require.NoError(t, candidate.Write(ctx, setRequest(bannerPath, "draft", "leaf1").Changes, nil))
	require.NoError(t, bed.Devices["leaf1"].Alter(hostnamePath, `"rogue"`))
	file := tempFile(t, "change.yaml", "changes: {leaf1: {update: {"+bannerPath+": hello}}}")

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
		{[]string{"set", "leaf1", domainPath, "three"}, edit(domainPath, "two", "three"), true},
		{[]string{"delete", "leaf1", domainPath}, edit(domainPath, "two", ""), true},
		{[]string{"apply", "-f", file}, edit(bannerPath, "", "hello"), true},
		{[]string{"rollback", "2"}, edit(domainPath, "two", ""), true},
		{[]string{"revert", "1"}, edit(hostnamePath, "one", ""), true},
		{[]string{"restore", "1", "leaf1"}, edit(domainPath, "two", ""), true},
		{[]string{"sync", "leaf1"}, edit(hostnamePath, "rogue", "one"), true},
		{[]string{"import", "leaf1"}, edit(hostnamePath, "one", "rogue"), false},
		{[]string{"candidate", "commit", candidate.ID}, edit(bannerPath, "", "draft"), true},
	} {
		diffs := runJSON[[]starter.TargetDiff](t, bed, append(c.args, "--dry-run", "--show-set")...)
		require.Len(t, diffs, 1, c.args)
		assert.Equal(t, []starter.Edit{c.want}, diffs[0].Edits, c.args)
		assert.Equal(t, c.sent, diffs[0].Set != nil, c.args)
	}
	assert.Contains(t, bed.MustRun("set", "leaf1", bannerPath, "final", "--candidate", candidate.ID, "--dry-run"), `"draft" -> "final"`)
	assert.Contains(t, bed.MustRun("candidate", "abort", candidate.ID, "--dry-run"), `"draft"`)
	assert.Contains(t, runRefused(t, bed, "set", "leaf1", domainPath, "no spaces", "--dry-run"), "a name has letters")
	assert.Contains(t, runRefused(t, bed, "rollback", "1", "--dry-run"), "cannot roll back 1")
	assert.Equal(t, before, traces())
	assert.Equal(t, journal, bed.Devices["leaf1"].Journal())

	t.Run("the Set has the device's shape, even while the device is away", func(t *testing.T) {
		online, err := client.DryRun(ctx, setRequest(domainPath, "x", "leaf2"), starter.WithSets())
		require.NoError(t, err)
		assert.Equal(t, "rfc7951", online[0].Set.GetUpdate()[0].GetPath().GetOrigin())
		bed.Devices["leaf2"].Offline()
		awaitTarget(t, client, "leaf2", func(t starter.Target) bool { return t.Link == starter.Unreachable })
		assert.Contains(t, bed.MustRun("set", "leaf2", domainPath, "x", "--dry-run", "--show-set"), "rfc7951:/lockstep-demo:system")
	})
}

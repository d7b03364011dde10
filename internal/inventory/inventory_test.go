package inventory_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
)

func module(leafType string) fstest.MapFS {
	return fstest.MapFS{"m.yang": {Data: fmt.Appendf(nil, `module m { namespace "urn:m"; prefix m; leaf mtu { type %s; } }`, leafType)}}
}

func network() *config.Config {
	c := config.New()
	c.Models["m"] = config.Model{FS: module("uint16"), Dirs: []string{"."}}
	for name, labels := range map[change.Target]map[string]string{
		"spine1": {"role": "spine", "site": "ams"},
		"leaf2":  {"role": "leaf", "site": "fra"},
		"leaf1":  {"role": "leaf", "site": "ams"},
	} {
		c.Targets[name] = config.Target{Model: "m", Labels: labels, Endpoint: profile.Endpoint{Address: string(name) + ":9339"}}
	}
	return c
}

func build(t *testing.T, c *config.Config, previous *inventory.Inventory) *inventory.Inventory {
	t.Helper()
	inv, err := inventory.Build(c, previous)
	require.NoError(t, err)
	return inv
}

func TestSelect(t *testing.T) {
	inv := build(t, network(), nil)
	for selector, want := range map[change.Target][]change.Target{
		"leaf2": {"leaf2"}, "*": {"leaf1", "leaf2", "spine1"}, "role=leaf": {"leaf1", "leaf2"}, "role=leaf, site=ams": {"leaf1"},
		"spine1, leaf1,spine1": {"leaf1", "spine1"},
	} {
		names, err := inv.Select(selector)
		require.NoError(t, err)
		assert.Equal(t, want, names)
	}
	for selector, kind := range map[change.Target]failure.Kind{
		"": failure.NotFound, "leaf9": failure.NotFound, "role=edge": failure.NotFound, "role=leaf,role=spine": failure.NotFound,
		"rack=": failure.Invalid, "=a": failure.Invalid, "leaf*": failure.Invalid, "role=*": failure.Invalid, ",": failure.Invalid,
		"leaf1,leaf9": failure.NotFound, "leaf1,role=leaf": failure.Invalid,
	} {
		_, err := inv.Select(selector)
		assert.True(t, kind.Is(err), "%s: %v", selector, err)
	}
	_, err := inv.SelectAmong("spnie1", func(change.Target) bool { return true })
	assert.EqualError(t, err, `unknown target "spnie1" (did you mean "spine1"?)`)
	_, err = inv.SelectAmong("spnie1", func(name change.Target) bool { return name != "spine1" })
	assert.EqualError(t, err, `unknown target "spnie1"; "lockstep targets" lists them`)
}

func TestAnUnchangedModelIsReused(t *testing.T) {
	first := build(t, network(), nil)
	assert.Same(t, first.Models()["m"], build(t, network(), first).Targets()[0].Model)

	changed := network()
	changed.Models["m"] = config.Model{FS: module("uint32"), Dirs: []string{"."}}
	second := build(t, changed, first)
	assert.NotSame(t, first.Models()["m"], second.Models()["m"])
	assert.NotEqual(t, first.Fingerprint(), second.Fingerprint())
	assert.False(t, first.Targets()[0].SameDevice(second.Targets()[0]))
}

func TestWhatAnEditChanges(t *testing.T) {
	before := build(t, network(), nil)
	for name, c := range map[string]struct {
		edit                        func(*config.Target)
		sameDevice, sameFingerprint bool
	}{
		"nothing":    {func(*config.Target) {}, true, true},
		"label":      {func(t *config.Target) { t.Labels["site"] = "lon" }, true, false},
		"drift":      {func(t *config.Target) { t.Drift.Mode = config.DriftRepair }, true, false},
		"password":   {func(t *config.Target) { t.Endpoint.Password = "new" }, false, true},
		"CA file":    {func(t *config.Target) { t.Endpoint.TLS.CA = "/elsewhere" }, false, true},
		"address":    {func(t *config.Target) { t.Endpoint.Address = "other:1" }, false, false},
		"profile":    {func(t *config.Target) { t.Endpoint.Profile.Origin = "rfc7951" }, false, false},
		"persistent": {func(t *config.Target) { t.Persistent = true }, false, false},
	} {
		edited := network()
		target := edited.Targets["leaf1"]
		c.edit(&target)
		edited.Targets["leaf1"] = target
		after := build(t, edited, before)
		assert.Equal(t, c.sameDevice, before.Targets()[0].SameDevice(after.Targets()[0]), name)
		assert.Equal(t, c.sameFingerprint, before.Fingerprint() == after.Fingerprint(), name)
	}
}

func TestTheFingerprintIgnoresWhereModelsLie(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "yang")
	require.NoError(t, os.CopyFS(dir, module("uint16")))
	onDisk := network()
	onDisk.Models["m"] = config.Model{Dirs: []string{dir}}
	assert.Equal(t, build(t, network(), nil).Fingerprint(), build(t, onDisk, nil).Fingerprint())
}

func TestBuildErrors(t *testing.T) {
	for want, edit := range map[string]func(*config.Config){
		`model m: .*m.yang:1`:      func(c *config.Config) { c.Models["m"] = config.Model{FS: module("{"), Dirs: []string{"."}} },
		`a: there is no model "x"`: func(c *config.Config) { c.Targets["a"] = config.Target{Model: "x"} },
		`the target name "a,b"`:    func(c *config.Config) { c.Targets["a,b"] = config.Target{Model: "m"} },
	} {
		c := network()
		edit(c)
		_, err := inventory.Build(c, nil)
		require.Error(t, err)
		assert.Regexp(t, want, err.Error())
	}
}

func TestLive(t *testing.T) {
	closed := func(c <-chan struct{}) bool {
		select {
		case <-c:
			return true
		default:
			return false
		}
	}
	first, second := build(t, network(), nil), build(t, config.New(), nil)
	live := inventory.NewLive(first)
	changed := live.Changed()
	assert.Same(t, first, live.Current())
	assert.False(t, closed(changed))

	live.Replace(second)
	assert.Same(t, second, live.Current())
	assert.True(t, closed(changed))
	assert.False(t, closed(live.Changed()))
}

package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

func TestReload(t *testing.T) {
	t.Parallel()
	model := testbed.DemoModel()
	original, err := os.ReadFile(filepath.Join(model.Dir, "lockstep-demo.yang"))
	require.NoError(t, err)
	module := tempFile(t, "lockstep-demo.yang", string(original))
	model.Dir = filepath.Dir(module)
	editModel := func(from, to string) {
		require.NoError(t, os.WriteFile(module, []byte(strings.Replace(string(original), from, to, 1)), 0o600))
	}
	bed, client := startConnected(t, testbed.Options{Model: model, Targets: testbed.Targets("a")})
	configure := func(more string, names ...string) {
		bed.Configure(testbed.Options{Model: model, Targets: testbed.Targets(names...), Config: more})
	}
	ctx := patientContext(t)

	t.Run("SIGHUP adds a target", func(t *testing.T) {
		configure("", "a", "b")
		assert.Equal(t, []change.Target{"b"}, runJSON[starter.Reloaded](t, bed, "reload", "--dry-run").Added)
		assert.Contains(t, runRefused(t, bed, "targets", "b"), "unknown target")
		bed.Signal(syscall.SIGHUP)
		awaitTarget(t, client, "b", func(t starter.Target) bool { return t.Link == starter.Ready })
		bed.MustRun("set", "a,b", bannerPath, "hello")
		a, err := client.Targets(ctx, "a")
		require.NoError(t, err)
		assert.EqualValues(t, 1, a[0].Term, "a target that has not changed keeps its connection")
	})
	t.Run("a bad file or model changes nothing", func(t *testing.T) {
		configure("limts: {}", "a")
		assert.Regexp(t, `lockstep.yaml:5: .*"limts".*stays in place`, runRefused(t, bed, "reload"))
		configure("histroy: {}", "a")
		bed.Signal(syscall.SIGHUP)
		testbed.Eventually(t, func() error {
			if !strings.Contains(bed.Log(), "histroy") {
				return errors.New("the log does not say why the reload failed")
			}
			return nil
		})
		configure("", "a")
		editModel("module lockstep-demo {", "")
		assert.Regexp(t, `lockstep-demo`, runRefused(t, bed, "reload"))
		editModel("", "")
		bed.MustRun("set", "a,b", hostnamePath, "still-here")
	})
	t.Run("a changed address is followed", func(t *testing.T) {
		old := bed.Devices["b"]
		delete(bed.Devices, "b")
		configure("", "a", "b")
		assert.Equal(t, []change.Target{"b"}, runJSON[starter.Reloaded](t, bed, "reload").Changed)
		bed.MustRun("sync", "b")
		assert.Equal(t, old.Leaves(), bed.Devices["b"].Leaves())
	})
	t.Run("a busy target is not dropped silently", func(t *testing.T) {
		bed.Devices["b"].Offline()
		awaitTarget(t, client, "b", func(t starter.Target) bool { return t.Link == starter.Unreachable })
		tx, err := client.Apply(ctx, setRequest(domainPath, "waiting", "a", "b"), starter.UntilCommitted())
		require.NoError(t, err)
		configure("", "a")
		assert.Contains(t, runRefused(t, bed, "reload"), "cannot remove b: transaction "+indexOf(tx))
		assert.Contains(t, bed.MustRun("reload", "--force", "--dry-run"), "would give up")
		assert.Contains(t, bed.MustRun("show", indexOf(tx)), "b: committed")

		forced := runJSON[starter.Reloaded](t, bed, "reload", "--force")
		assert.Equal(t, []change.Target{"b"}, forced.Removed)
		assert.Len(t, forced.Warnings, 1)
		tx, err = client.Wait(ctx, tx.Index)
		require.Error(t, err)
		assert.Equal(t, change.Aborted, tx.Status)
		bed.MustRun("set", "a", hostnamePath, "alone")
		assert.Empty(t, bed.Devices["a"].Leaf(domainPath))
	})
	t.Run("a target that returns has its configuration", func(t *testing.T) {
		bed.Devices["b"].Online()
		configure("", "a", "b")
		bed.MustRun("reload")
		assert.Contains(t, bed.MustRun("get", "b"), "still-here")
		bed.MustRun("set", "b", hostnamePath, "back")
		bed.MustRun("drift")
	})
	t.Run("a model that rejects stored data loses none", func(t *testing.T) {
		editModel("leaf login-banner {", "leaf greeting { type string; } leaf login-banner { must 'false()';")
		assert.Len(t, runJSON[starter.Reloaded](t, bed, "reload", "--dry-run").Warnings, 2)
		assert.NotContains(t, bed.MustRun("targets"), "login-banner")
		assert.Regexp(t, "Warning: a: .*login-banner", bed.MustRun("reload"))
		assert.Regexp(t, "a, b: .*login-banner", bed.MustRun("targets"))
		assert.Contains(t, bed.MustRun("get", "a"), "login-banner")
		bed.MustRun("set", "a", "/system/config/greeting", "new leaf")
		bed.MustRun("delete", "a", "/system/config/greeting")
		bed.MustRun("drift")

		editModel("", "")
		assert.Empty(t, runJSON[starter.Reloaded](t, bed, "reload").Warnings)
		assert.NotContains(t, bed.MustRun("targets"), "login-banner")
		assert.Contains(t, bed.MustRun("get", "a", bannerPath), "hello")
		assert.Equal(t, `"hello"`, bed.Devices["a"].Leaf(bannerPath))
		bed.MustRun("verify")
	})
}

func TestAWiderModelKeepsWhatTheDevicesHad(t *testing.T) {
	t.Parallel()
	original, err := os.ReadFile(filepath.Join(testbed.DemoModel().Dir, "lockstep-demo.yang"))
	require.NoError(t, err)
	module := tempFile(t, "lockstep-demo.yang", strings.Replace(string(original), "leaf login-banner", "leaf greeting", 1))
	factory := simulator.Options{Leaves: map[string]string{bannerPath: `"factory"`}}
	bed, client := startConnected(t, testbed.Options{
		Model:   testbed.Model{Dir: filepath.Dir(module), Modules: []string{"lockstep-demo"}},
		Targets: []testbed.Target{{Name: "kept", Device: factory}, {Name: "volatile", Device: factory, Settings: "persistent: false"}},
	})
	bed.MustRun("set", "*", hostnamePath, "ours")
	for _, device := range bed.Devices {
		require.NoError(t, device.Alter(hostnamePath, `"drifted"`))
	}

	require.NoError(t, os.WriteFile(module, original, 0o600))
	bed.MustRun("reload")
	for name, device := range bed.Devices {
		testbed.Eventually(t, func() error {
			if leaves, err := client.Get(patientContext(t), change.Target(name), bannerPath); err != nil || len(leaves) == 0 {
				return errors.Join(err, errors.New("the banner has not been imported"))
			}
			return nil
		})
		bed.MustRun("sync", name)
		assert.Equal(t, map[string]string{bannerPath: `"factory"`, hostnamePath: `"ours"`}, device.Leaves(), "only what came into the scope is imported")
	}
	assert.Contains(t, bed.MustRun("log"), "what Lockstep manages of the device has changed")
	bed.MustRun("verify")
}

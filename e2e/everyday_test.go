package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

const usersModel = `module users {
  namespace users; prefix u;
  typedef crypt-hash { type string; }
  container system {
    leaf name { type string; }
    list user { key id; ordered-by user; leaf id { type uint16; } leaf note { type string; } leaf password { type crypt-hash; } }
    list port { key id; leaf id { type uint16; } }
  }
}`

func TestEverydayUse(t *testing.T) {
	t.Parallel()
	const odd = "-core 1 (it's $odd)"
	options := testbed.Options{
		Targets: testbed.Targets("a", "b", odd),
		Model:   testbed.Model{Dir: filepath.Dir(tempFile(t, "users.yang", usersModel)), Modules: []string{"users"}},
	}
	bed, _ := startConnected(t, options)
	shell := func(script string) testbed.Result {
		env := []string{"LOCKSTEP_SERVER=" + bed.Addresses().GNMI, "PASSWORD=sesame"}
		return testbed.Exec(t, env, "sh", "-c", `lockstep() { "$0" "$@"; }; `+script, testbed.Binary(t))
	}
	assert.Contains(t, runRefused(t, bed, "show", "last"), "you have made none")

	t.Run("files and folders are one transaction", func(t *testing.T) {
		dir := t.TempDir()
		require.NoError(t, os.Mkdir(filepath.Join(dir, "old"), 0o700))
		for name, text := range map[string]string{
			"9.yaml":       "{message: nine, changes: {a: {delete: /system/port, update: {'users:/system/name': one}}}}",
			"10.YML":       "{message: ten, changes: {a: {update: {'openconfig:/system/port': [{id: 10}, {id: 9}]}}}}",
			".hidden.yaml": "broken", "old/1.yaml": "broken",
		} {
			require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		}
		wrong := tempFile(t, "wrong.yaml", "changes: {b: {update: {/system/nam: x}}}")
		assert.Regexp(t, `left out: \S+old\n(?s).*\nsee \S+wrong.yaml\n`, strings.ReplaceAll(runRefused(t, bed, "apply", "-f", dir, "-f", wrong), "  ", ""))
		other := tempFile(t, "other.yaml", "changes: {'*': {update: {/system/name: two}}}")
		assert.Regexp(t, `other.yaml: \*: /system/name has another value in \S+9.yaml`, runRefused(t, bed, "apply", "-f", dir, "-f", other))
		assert.Contains(t, runRefused(t, bed, "apply", "-f", t.TempDir()), "has no .yaml")

		tx := runJSON[starter.Transaction](t, bed, "apply", "-f", other, "-f", dir)
		assert.Equal(t, "nine; ten", tx.Message)
		assert.Equal(t, `"one"`, bed.Devices["a"].Leaf("/system/name"))
		assert.Equal(t, `"two"`, bed.Devices["b"].Leaf("/system/name"))
		assert.Equal(t, tx.Index, runJSON[starter.Transaction](t, bed, "show", "last").Index)
	})
	t.Run("keys are printed in the order of their numbers", func(t *testing.T) {
		for _, line := range []string{"get a users:/system --at last", "blame a openconfig:/system", "show last", "diff 1 last"} {
			assert.Regexp(t, `(?s)id=9\].*id=10\]`, bed.MustRun(strings.Fields(line)...), line)
		}
	})
	t.Run("a printed command works when pasted", func(t *testing.T) {
		for _, name := range []string{odd, "b"} {
			require.NoError(t, bed.Devices[name].Alter("/system/name", `"rogue"`))
		}
		printed := regexp.MustCompile(`"(lockstep sync .*)" repairs`).FindStringSubmatch(runRefused(t, bed, "drift"))
		require.NotNil(t, printed)
		r := shell(printed[1])
		require.Zero(t, r.Status, r.Stderr)
		bed.MustRun("drift")
	})
	t.Run("secrets are masked in text", func(t *testing.T) {
		masked := func(args ...string) {
			t.Helper()
			r := bed.Run(args...)
			assert.NotContains(t, r.Stdout+r.Stderr, "sesame", args)
			assert.Contains(t, r.Stdout, "(secret)", args)
			assert.Contains(t, bed.Run(append(args, "--show-secrets")...).Stdout, "sesame", args)
			assert.NotContains(t, bed.Run(append(args, "-o", "json")...).Stdout, "secret", args)
		}
		file := tempFile(t, "user.yaml", "changes: {b: {update: {'/system/user[id=1]': {note: plain, password: !env PASSWORD}}}}")
		require.Zero(t, shell("lockstep apply -f "+file).Status)
		added := indexOf(runJSON[starter.Transaction](t, bed, "show", "last"))
		assert.Contains(t, bed.MustRun("get", "b"), "sesame")
		candidate := strings.TrimSpace(bed.MustRun("candidate", "begin"))
		bed.MustRun("delete", "b", "/system/user", "--candidate", candidate)
		masked("candidate", "diff", candidate)
		bed.MustRun("candidate", "abort", candidate)
		masked("show", added)
		masked("diff", "1", "last")
		masked("blame", "b")
		masked("set", "b", "/system/user[id=1]/password", "sesame2", "--dry-run", "--show-set")
		// The new order sends the whole list, with a password that is in no diff.
		masked("set", "b", "/system/user", "[{id: 2}, {id: 1, note: plain, password: sesame}]", "--replace", "--dry-run", "--show-set")
		require.NoError(t, bed.Devices["b"].Alter("/system/user[id=3]", `{"id": 3, "password": "sesame3"}`))
		masked("drift", "b")

		options.Targets = testbed.Targets("a", odd)
		bed.Configure(options)
		bed.MustRun("reload")
		masked("show", added)
		assert.Contains(t, bed.MustRun("show", added), `"plain"`, "the other targets' model knows that this is no secret")
	})
	t.Run("last in a change file", func(t *testing.T) {
		made := runJSON[starter.Transaction](t, bed, "set", "a", "/system/name", "three")
		undone := runJSON[starter.Transaction](t, bed, "apply", "-f", tempFile(t, "undo.yaml", "rollback: last"))
		assert.Equal(t, change.KindRollback, undone.Kind)
		assert.Equal(t, made.Index, undone.Subject)
	})
}

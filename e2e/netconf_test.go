package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// TestPrepare puts simulated devices through what netconfd cannot be made to do.
func TestPrepare(t *testing.T) {
	const hostname, domain = "/system/config/hostname", "/system/config/domain-name"
	device := func(name, settings string, b simulator.Behaviour) testbed.Target {
		return testbed.Target{Name: name, Settings: settings, Device: simulator.Options{Behaviour: b, Leaves: map[string]string{domain: `"example.net"`}}}.OverNETCONF()
	}
	bed := testbed.Start(t, testbed.Options{Targets: []testbed.Target{
		device("brief", "timeout: 2s", simulator.NoCandidate), device("sticky", "", simulator.KeepsCandidate|simulator.EmptiesOnRollback), {Name: "plain"},
	}})
	brief, sticky, plain := bed.Devices["brief"], bed.Devices["sticky"], bed.Devices["plain"]
	until := func(what string, holds func() bool) {
		t.Helper()
		testbed.Eventually(t, func() error { return map[bool]error{false: errors.New("not so: " + what)}[holds()] })
	}
	everywhere := func(want string) {
		t.Helper()
		assert.Equal(t, []string{want, want, want}, []string{brief.Leaf(hostname), sticky.Leaf(hostname), plain.Leaf(hostname)})
	}

	t.Log("A prepared device waits for a locked one only so long, and is asked again when that is free.")
	bed.MustRun("set", "*", hostname, "one")
	require.NoError(t, sticky.Lock())
	bed.MustRun("set", "*", hostname, "two", "--wait", "committed")
	until("brief is prepared", brief.Locked)
	until("brief is let go", func() bool { return !brief.Locked() })
	assert.Contains(t, bed.MustRun("show", "last"), "the device's lock: somebody holds it from outside NETCONF")
	everywhere(`"one"`)
	sticky.ClearFaults()
	bed.MustRun("wait", "last")
	everywhere(`"two"`)

	t.Log("A change that waits for a lock can be rolled back.")
	require.NoError(t, sticky.Lock())
	bed.MustRun("set", "sticky", hostname, "never", "--wait", "committed")
	bed.MustRun("rollback", "last")
	sticky.ClearFaults()
	everywhere(`"two"`)

	t.Log("What passes validation can still be refused, and is then undone.")
	require.NoError(t, sticky.Inject(simulator.Fault{Kind: simulator.RefuseCommit, Count: 1}))
	assert.Contains(t, runRefused(t, bed, "set", "*", hostname, "three"), "sticky refused the change: ")
	everywhere(`"two"`)

	t.Log("A refusal at validation leaves nothing to hold.")
	require.NoError(t, brief.Inject(simulator.Fault{Kind: simulator.Refuse, Count: 1}))
	assert.Contains(t, runRefused(t, bed, "set", "*", hostname, "four", "--on-reject", "hold"), "brief refused the change at validation")
	everywhere(`"two"`)

	t.Log("A crash in the middle of a validation leaves an edit on a device that keeps it, and the next master discards that.")
	require.NoError(t, sticky.Inject(simulator.Fault{Kind: simulator.HangValidation, Count: 1}))
	bed.MustRun("set", "*", hostname, "five", "--wait", "committed")
	until("the validation hangs", func() bool { return sticky.Hanging() == 1 })
	bed.Kill()
	until("the lock is gone", func() bool { return !sticky.Locked() })
	require.True(t, sticky.Modified())
	bed.Start()
	bed.MustRun("wait", "last")
	everywhere(`"five"`)
	assert.Contains(t, bed.Log(), "discarded the edits that an earlier term left")

	t.Log("It does so too if that change has been rolled back meanwhile, and the next one waits for its validation.")
	require.NoError(t, sticky.Inject(simulator.Fault{Kind: simulator.HangValidation, Count: 1}))
	bed.MustRun("set", "*", hostname, "given-up", "--wait", "committed")
	until("the validation hangs", func() bool { return sticky.Hanging() == 1 })
	bed.MustRun("rollback", "last")
	bed.MustRun("set", "*", domain, "example.org", "--wait", "committed")
	until("brief is prepared", brief.Locked)
	bed.Kill()
	bed.Start()
	bed.MustRun("wait", "last")
	bed.MustRun("rollback", "last")
	everywhere(`"five"`)

	t.Log("A device that loses everything to its own timer gets it again, though the server was down.")
	bed.MustRun("set", "sticky", hostname, "six", "--confirm-within", "1s")
	bed.Kill()
	until("the timer has fired", func() bool { return len(sticky.Leaves()) == 0 })
	bed.Start()
	assert.Contains(t, runRefused(t, bed, "wait", "last", "--wait", "ended"), "not confirmed")
	assert.Equal(t, map[string]string{hostname: `"five"`, domain: `"example.net"`}, sticky.Leaves())
	assert.False(t, brief.Locked() || sticky.Locked() || sticky.Modified())
	bed.MustRun("verify")
}

func TestDiscoverOverGNMI(t *testing.T) {
	model := testbed.DemoModel()
	d, err := simulator.Start(simulator.Options{
		Behaviour: simulator.SONiC | simulator.RSAOnlyTLS, Username: "admin", Password: "sesame", Leaves: map[string]string{"/system/config/hostname": `"old"`},
		Modules: []string{"module lockstep-demo { revision 2020-01-01; }", "module absent {}"},
	})
	require.NoError(t, err)
	defer d.Close()
	args := []string{"discover", d.Address(), "--name", "no", "--models", model.Dir, "--tls-legacy", "--username", "admin", "--password-file", tempFile(t, "password", "sesame\n")}
	refused := runWithoutServer(t, args...)
	require.Equal(t, 1, refused.Status)
	_, pin, _ := strings.Cut(strings.TrimSpace(refused.Stderr), "set it as --tls-pin: ")
	assert.Regexp(t, "SHA-256 +"+pin, refused.Stdout)

	found := runWithoutServer(t, append(args, "--tls-pin", pin)...)
	require.Zero(t, found.Status, found.Stderr)
	printed, config, _ := strings.Cut(found.Stdout, "For lockstep.yaml:\n")
	for _, want := range []string{"json, json_ietf, proto", "Profile +sonic", "left out of the model: absent\\.", "the folder has 2026-12-20", "Read 1 leaf"} {
		assert.Regexp(t, want, printed)
	}
	assert.NotContains(t, found.Stdout, "sesame")
	assert.Empty(t, d.Journal(), "it only reads")

	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "lockstep.yaml"), []byte(config), 0o600))
	server := testbed.NewServer(t, "--config", filepath.Join(dir, "lockstep.yaml"), "--data", filepath.Join(dir, "data"))
	server.Start()
	server.MustRun("set", "no", "/system/config/hostname", "new")
	assert.Equal(t, `"new"`, d.Leaf("/system/config/hostname"))
}

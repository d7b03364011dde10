package release_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/releasetest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
	"github.com/lockstep-config/lockstep/workflows"
)

const (
	hostname = "/system/config/hostname"
	banner   = "/system/config/login-banner"
	// location is outside the model until that is widened.
	location = "/snmp/config/location"
)

// work is a network on which a release leaves every kind of unfinished work. Each target is named for what it has.
type work struct {
	*testing.T
	bed     *testbed.Bed
	options testbed.Options
	release releasetest.Release
	// indexes holds the transactions by their IDs, and last the latest that stands still during an upgrade.
	indexes   map[string]string
	last      change.Index
	candidate string
}

// newWork starts the release's server.
func newWork(t *testing.T, r releasetest.Release, flags ...string) *work {
	racked := simulator.Options{Leaves: map[string]string{location: `"rack7"`}}
	w := &work{T: t, release: r, indexes: map[string]string{}, options: testbed.Options{
		Model: testbed.WideModel(t), Flags: flags,
		Targets: append(testbed.Targets("partner", "sending", "pending", "lapsing", "held", "drafted"),
			testbed.Target{Name: "away", Device: racked}, testbed.Target{Name: "widened", Device: racked},
			testbed.Target{Name: "volatile", Device: racked, Settings: "persistent: false"}),
	}}
	narrow := w.options
	narrow.Model.Modules = narrow.Model.Modules[:1]
	w.bed = testbed.New(t, narrow)
	w.bed.Program = r.Binary(t)
	w.bed.Start()
	return w
}

// cli is one binary's command line, pointed at one server.
type cli struct {
	*testing.T
	program string
	server  *testbed.Server
}

func (w *work) oldCLI(server *testbed.Server) cli { return cli{w.T, w.release.Binary(w), server} }

func (w *work) newCLI(server *testbed.Server) cli { return cli{w.T, testbed.Binary(w), server} }

func (c cli) try(args ...string) testbed.Result {
	c.Helper()
	return testbed.Exec(c, []string{"LOCKSTEP_SERVER=" + c.server.Addresses().GNMI}, c.program, args...)
}

func (c cli) run(args ...string) string {
	c.Helper()
	r := c.try(args...)
	require.Zero(c, r.Status, "lockstep %q:\n%s%s", args, r.Stdout, r.Stderr)
	return r.Stdout
}

// await runs a command until it prints a text.
func (c cli) await(text string, args ...string) {
	c.Helper()
	testbed.Eventually(c, func() error { return contains(c.try(args...).Stdout, text) })
}

func contains(text, part string) error {
	if !strings.Contains(text, part) {
		return fmt.Errorf("%q is not in:\n%s", part, text)
	}
	return nil
}

// submit has the release log a transaction under an ID, and requires the status in which that leaves it.
func (w *work) submit(id string, want change.Status, args ...string) change.Index {
	w.Helper()
	r := w.bed.Run(append(args, "--id", id, "--message", "the "+id+" one", "--output", "json")...)
	var tx starter.Transaction
	require.NoError(w, json.Unmarshal([]byte(r.Stdout), &tx), r.Stderr)
	require.Equal(w, want, tx.Status, "%s: %s", id, r.Stderr)
	w.indexes[id] = fmt.Sprint(tx.Index)
	return tx.Index
}

// begin has the release start the work.
func (w *work) begin(temporal client.Client) {
	old, devices := w.oldCLI(w.bed.Server), w.bed.Devices
	w.submit("first", change.Applied, "set", "*", hostname, "first")

	devices["away"].Offline() // So the release never reads what the wider model covers of this one.
	old.await("unreachable", "targets", "away")
	w.bed.Configure(w.options)
	old.run("reload")
	old.await("rack7", "get", "widened", location)
	old.await("rack7", "get", "volatile", location)
	if w.release == releasetest.All[0] { // Only that one logs what a wider model finds as an import.
		old.await(`"kind":"import","status":"applied","user":"model-change"`, "log", "--output", "json")
	}
	w.submit("after-widening", change.Applied, "set", "widened", banner, "wider")

	require.NoError(w, devices["held"].Inject(simulator.Fault{Kind: simulator.Refuse, Path: banner, Text: "not on this device"}))
	w.submit("held", change.Failed, "set", "held", banner, "héllo", "--on-reject", "hold")

	w.submit("pending", change.Unconfirmed, "set", "pending", hostname, "kept", "--confirm-within", "1h")

	w.candidate = strings.TrimSpace(old.run("candidate", "begin", "--message", "a draft"))
	old.run("set", "drafted", hostname, "draft", "--candidate", w.candidate)

	require.NoError(w, devices["sending"].Inject(simulator.Fault{Kind: simulator.Hang}))
	w.submit("sending", change.Committed, "set", "sending", hostname, "sent", "--wait", "committed")
	testbed.Eventually(w, func() error {
		if devices["sending"].Hanging() == 0 {
			return errors.New("the Set has not reached its device")
		}
		return nil
	})

	w.submit("queued", change.Committed, "set", "away,partner", hostname, "queued", "--wait", "committed")
	w.last = w.submit("behind", change.Committed, "set", "away", hostname, "behind", "--wait", "committed")

	// A program in another language starts this one, and writes null for what it does not set.
	_, err := temporal.ExecuteWorkflow(w.Context(), client.StartWorkflowOptions{ID: "inline", TaskQueue: workflows.TaskQueue}, workflows.TransactionName,
		json.RawMessage(`{"confirm_within": null, "no_overwrite": null, "changes": {"away": {"update": {"`+banner+`": "inline"}}}}`))
	require.NoError(w, err)
	w.last++
	w.indexes["inline"] = fmt.Sprint(w.last)
	old.await(`"id":"inline","kind":"change","status":"committed"`, "show", w.indexes["inline"], "--output", "json")
}

// beginLapsing adds a change that nobody will confirm. It comes last, since its time must not be up before the upgrade.
func (w *work) beginLapsing() {
	w.submit("lapsing", change.Unconfirmed, "set", "lapsing", hostname, "lapsed", "--confirm-within", "15s")
}

// finish ends all the work on today's server, with the release's command line.
func (w *work) finish(server *testbed.Server) {
	old, devices := w.oldCLI(server), w.bed.Devices
	holds := func(target, path, value string) {
		w.Helper()
		assert.Equal(w, value, devices[target].Leaf(path), "%s %s", target, path)
	}

	holds("partner", hostname, `"first"`) // Nothing is sent until every target is ready.
	devices["away"].Online()
	old.run("wait", w.indexes["inline"])
	holds("partner", hostname, `"queued"`)
	holds("away", banner, `"inline"`)
	assert.Contains(w, old.run("get", "away", location), "rack7")
	assert.Equal(w, []string{`"first"`, `"queued"`, `"behind"`}, valuesOf(devices["away"], hostname))
	assert.Contains(w, old.run("set", "away", hostname, "behind", "--id", "behind", "--message", "the behind one"),
		"Transaction "+w.indexes["behind"]+" ", "a request that is repeated is still known")

	devices["sending"].ClearFaults()
	old.run("wait", w.indexes["sending"])
	assert.Equal(w, []string{`"first"`, `"sent"`}, valuesOf(devices["sending"], hostname))

	old.run("confirm", w.indexes["pending"])
	holds("pending", hostname, `"kept"`)

	assert.Contains(w, old.try("set", "held", hostname, "blocked").Stderr, "rollback "+w.indexes["held"])
	old.run("rollback", w.indexes["held"], "--and-later")
	old.run("set", "held", hostname, "free")
	holds("held", hostname, `"free"`)

	holds("drafted", hostname, `"first"`)
	old.run("set", "drafted", banner, "later", "--candidate", w.candidate)
	old.run("candidate", "commit", w.candidate)
	holds("drafted", hostname, `"draft"`)
	holds("drafted", banner, `"later"`)

	// What the wider model found was the device's own all along, so no return to the past deletes it.
	old.run("restore", w.indexes["first"], "widened")
	assert.Equal(w, map[string]string{hostname: `"first"`, location: `"rack7"`}, devices["widened"].Leaves())

	assert.Equal(w, 1, old.try("wait", w.indexes["lapsing"], "--wait", "ended").Status)
	assert.Equal(w, []string{`"first"`, `"lapsed"`, `"first"`}, valuesOf(devices["lapsing"], hostname))

	assert.Empty(w, valuesOf(devices["volatile"], location), "the upgrade itself changes no device")
	devices["volatile"].RestartEmpty()
	testbed.Eventually(w, func() error { return contains(devices["volatile"].Leaf(location), "rack7") })
	holds("volatile", hostname, `"first"`)
	old.await("ready", "targets", "volatile")

	old.run("drift")
	assert.NotContains(w, w.newCLI(server).run("verify"), "unchecked")
}

// valuesOf returns the values that a device's leaf has had, in order.
func valuesOf(device *simulator.Device, path string) (values []string) {
	for _, r := range device.Journal() {
		for _, c := range r.Changes {
			if r.Applied && c.Path == path {
				values = append(values, c.New)
			}
		}
	}
	return values
}

package chaos_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// An estate is an installation whose operators change what surrounds the protocol: models, ignored paths, names,
// addresses, the inventory and the store. Each operation is followed by the two checks.
type estate struct {
	*testing.T
	bed     *testbed.Bed
	options testbed.Options
	random  *rand.Rand
	wide    testbed.Model
	// changes holds the indexes of the changes that were made.
	changes []string
	// backup is the configuration file as it was when the backup was taken, or nil.
	backup   *testbed.Options
	counter  int
	findings []chaos.Finding
}

// Nobody ever asks to change these leaves, which every device has had all along.
const (
	theirContact = "/snmp/config/contact"
	theirPort    = "/interfaces/interface[name=e0]"
)

func theirs() map[string]string {
	return map[string]string{
		"/system/config/domain-name": `"example.net"`, theirContact: `"noc"`,
		theirPort + "/name": `"e0"`, theirPort + "/config/name": `"e0"`, theirPort + "/ip/config/address": `"192.0.2.1"`,
	}
}

func newEstate(t *testing.T) *estate {
	e := &estate{T: t, random: rand.New(rand.NewPCG(*seed, 0)), wide: testbed.WideModel(t)}
	e.add()
	e.add()
	e.bed = testbed.New(t, e.options)
	return e
}

func (e *estate) next(prefix string) string {
	e.counter++
	return fmt.Sprint(prefix, e.counter)
}

// add lists a new device. Every other one is not persistent, and the names need quoting in a shell.
func (e *estate) add() {
	e.options.Targets = append(e.options.Targets, testbed.Target{
		Name: e.next("it's $"), Device: simulator.Options{Leaves: theirs()}, Settings: fmt.Sprintf("persistent: %t", len(e.options.Targets)%2 == 1),
	})
}

func (e *estate) some() *testbed.Target {
	return &e.options.Targets[e.random.IntN(len(e.options.Targets))]
}

// reconfigure puts the edited file in force, by a reload or by a crash.
func (e *estate) reconfigure() {
	if e.bed.Configure(e.options); e.random.IntN(6) > 0 {
		e.bed.MustRun("reload", "--force")
		return
	}
	e.bed.Kill()
	e.bed.Start()
}

func (e *estate) change(flags ...string) {
	value := fmt.Sprintf(`{system: {config: {hostname: %s}}, interfaces: {interface: [{name: e%d, config: {mtu: %d}}]}`, e.next("h"), 1+e.random.IntN(2), 100+e.counter)
	if e.options.Model.Dir != "" && e.random.IntN(2) == 0 {
		value += fmt.Sprintf(", snmp: {config: {location: %s}}", e.next("rack"))
	}
	var tx starter.Transaction
	result := e.bed.Run(slices.Concat([]string{"set", "--output", "json"}, flags, []string{"--", pick(e.random, []string{"*", e.some().Name}), "/", value + "}"})...)
	if json.Unmarshal([]byte(result.Stdout), &tx) == nil && tx.Index != 0 {
		e.changes = append(e.changes, fmt.Sprint(tx.Index))
	}
}

func (e *estate) widen() {
	if e.options.Model.Dir == "" {
		e.options.Model = e.wide
	} else {
		e.options.Model = testbed.Model{}
	}
	e.reconfigure()
}

// move gives a target the address of a device that somebody else has configured.
func (e *estate) move() {
	t, leaves := e.some(), theirs()
	leaves[theirContact], leaves[chaos.Hostname] = e.bed.Devices[t.Name].Leaf(theirContact), strconv.Quote(e.next("foreign"))
	t.Device.Leaves = leaves
	delete(e.bed.Devices, t.Name)
	e.reconfigure()
}

// operations returns what can be done. A command may well be refused: the checks only ask what became of the devices.
func (e *estate) operations() []fault {
	op := func(name string, do func()) fault { return always(name, func(*rand.Rand) { do() }) }
	back := func(verb string, more ...string) fault {
		return op(verb, func() {
			e.bed.Run(append([]string{verb, pick(e.random, e.changes[max(0, len(e.changes)-3):])}, more...)...)
		})
	}
	refusing := func(faults ...simulator.Fault) {
		for _, f := range faults {
			require.NoError(e, e.bed.Devices[e.options.Targets[0].Name].Inject(f))
		}
	}
	return []fault{
		op("change", func() { e.change() }), op("change", func() { e.change() }),
		back("rollback", "--and-later"), back("revert"), back("restore"),
		op("restore the baseline", func() { e.bed.Run("restore", "0") }),
		op("a hold", func() {
			refusing(simulator.Fault{Kind: simulator.Refuse, Count: 1})
			e.change("--on-reject", "hold")
		}),
		op("a refused undo", func() {
			refusing(simulator.Fault{Kind: simulator.ApplyThenFail, Count: 1}, simulator.Fault{Kind: simulator.Refuse, Count: 1})
			e.change()
		}),
		op("an expiry", func() { e.change("--confirm-within", "300ms") }),
		op("another model under a confirmation", func() {
			e.change("--confirm-within", "1h")
			e.widen()
			e.bed.Run(pick(e.random, []string{"confirm", "rollback"}), "last")
		}),
		op("drift and import", func() {
			name := e.some().Name
			require.NoError(e, e.bed.Devices[name].Alter("/system/config/motd-banner", strconv.Quote(e.next("console"))))
			e.bed.MustRun("import", "--", name)
		}),
		op("another model", e.widen),
		op("an edit outside the scope", func() {
			if e.options.Model.Dir == "" && e.backup == nil {
				require.NoError(e, e.bed.Devices[e.some().Name].Alter(theirContact, strconv.Quote(e.next("noc"))))
			}
		}),
		op("ignore", func() {
			const ignore = `ignore: ["/interfaces/interface[name=e1]", "/interfaces/interface/config/mtu"], `
			if t := e.some(); strings.Contains(t.Settings, ignore) {
				t.Settings = strings.Replace(t.Settings, ignore, "", 1)
			} else {
				t.Settings = ignore + t.Settings
			}
			e.reconfigure()
		}),
		op("rename", func() {
			t, name := e.some(), e.next("-new (name) ")
			settings, _, _ := strings.Cut(t.Settings, ", renamed_from")
			e.bed.Devices[name], t.Name, t.Settings = e.bed.Devices[t.Name], name, fmt.Sprintf("%s, renamed_from: %q", settings, t.Name)
			e.reconfigure()
		}),
		op("remove one and add one", func() {
			e.options.Targets = e.options.Targets[1:]
			e.add()
			e.reconfigure()
		}),
		op("another address", e.move),
		op("back up, or restore", e.backUpOrRestore),
	}
}

func (e *estate) backUpOrRestore() {
	file := filepath.Join(e.bed.Dir, "backup.db")
	if e.backup == nil {
		e.bed.MustRun("backup", file, "--data", e.bed.Data())
		e.backup = &testbed.Options{Model: e.options.Model, Targets: slices.Clone(e.options.Targets)}
		return
	}
	e.bed.Kill()
	e.bed.RestoreBackup(file)
	require.NoError(e, os.Remove(file))
	e.options, e.backup = *e.backup, nil
	e.bed.Configure(e.options)
	e.bed.Start()
}

var printedWay = regexp.MustCompile(`"(lockstep (?:sync|import|confirm|rollback|takeover) [^"]*)"`)

// unblock follows what "lockstep targets" prints, until every target is ready and idle.
// A device that waits for an operator must have got nothing since the operation began.
func (e *estate) unblock(began time.Time) {
	for _, d := range e.bed.Devices {
		d.ClearFaults()
	}
	for commands := 0; ; commands++ {
		var blocked []starter.Target
		testbed.Eventually(e, func() error {
			targets, err := targetsAt(e.Context(), e.bed.Server)
			blocked = slices.DeleteFunc(targets, func(t starter.Target) bool { return ready(t) && t.Held == "" && t.Unfinished == 0 })
			if len(blocked) == 0 || slices.ContainsFunc(blocked, func(t starter.Target) bool { return printedWay.MatchString(t.Held + t.Reason) }) {
				return err
			}
			return fmt.Errorf("%+v", blocked)
		})
		if len(blocked) == 0 {
			return
		}
		if commands > 3*len(e.options.Targets) {
			e.findings = append(e.findings, chaos.Finding{Fault: chaos.Blocked, Text: fmt.Sprintf("%+v", blocked)})
			return
		}
		t := blocked[slices.IndexFunc(blocked, func(t starter.Target) bool { return printedWay.MatchString(t.Held + t.Reason) })]
		if t.Held != "" && t.Link == starter.Syncing && commands == 0 {
			e.findings = append(e.findings, chaos.Unasked(t.Name, e.bed.Devices[string(t.Name)].Journal(), began, "/")...)
		}
		command := pick(e.random, printedWay.FindAllStringSubmatch(t.Held+t.Reason, -1))[1]
		result := e.bed.Paste("timeout 20 " + command)
		e.Logf("%s: %s%s", command, result.Stdout, result.Stderr)
	}
}

// do carries out one operation, and checks what came of it.
func (e *estate) do(operation func()) {
	began := time.Now()
	operation()
	e.unblock(began)
	for name, d := range e.bed.Devices {
		for path := range theirs() {
			e.findings = append(e.findings, chaos.Unasked(change.Target(name), d.Journal(), began, path)...)
		}
	}
}

func TestOperations(t *testing.T) {
	if os.Getenv(testbed.StoreVariable) != "" {
		t.Skip("its backups are SQLite's")
	}
	e := newEstate(t)
	e.bed.Start()
	e.do(func() { e.change() })
	for range *rounds {
		operations := e.operations()
		e.random.Shuffle(len(operations), func(a, b int) { operations[a], operations[b] = operations[b], operations[a] })
		for _, operation := range operations {
			t.Log(operation.name)
			e.do(func() { operation.strike(e.random) })
			require.Empty(t, e.findings)
		}
		e.bed.MustRun("drift")
		e.bed.MustRun("verify")
	}
}

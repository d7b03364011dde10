package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// runWithoutServer runs a command for which no server answers.
func runWithoutServer(t *testing.T, args ...string) testbed.Result {
	return testbed.Exec(t, []string{"LOCKSTEP_SERVER=" + startRelay(t).address}, testbed.Binary(t), args...)
}

func TestWrongUsageExitsWith2(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"lgo":                                   `did you mean "log"`,
		"--nope":                                "unknown flag",
		"help nope":                             "unknown command",
		"candidate":                             "give one of",
		"candidate nope":                        "unknown command",
		"completion nope":                       "unknown command",
		"set a /x":                              "VALUE is missing",
		"set a,,b /x 1":                         "a name is empty",
		"set a /x -1 -m":                        "needs an argument",
		"set a /x 1 --wait soon":                "use one of applied",
		"set a /x 1 --show-set":                 "goes with --dry-run",
		"set a /x 1 --confirm-within 0s":        "above zero",
		"set a /x 1 --candidate=":               "it is empty",
		"set a /x 1 --candidate c -m hello":     "candidate commit",
		"apply":                                 `"file" not set`,
		"restore 1 --wait ended --wait applied": "--wait is given twice",
		"-o json log --output=text":             "--output is given twice",
		"serve --data a --data b":               "--data is given twice",
		"sim -n 1 --count 2":                    "--count is given twice",
		"log --server=":                         "--server is empty",
		"log --tls-ca=":                         "--tls-ca is empty",
		"apply --file=":                         "--file is empty",
		"rollback 0":                            "from 1 up",
		"show":                                  "INDEX or --id",
		"get a --at 1 --candidate c":            "--at or --candidate, not both",
		"log -o xml":                            "use one of text, json",
		"log --since yesterday":                 "write it like",
		"log --server nowhere":                  "HOST:PORT",
		"log --tls-cert c.pem":                  "go together",
		"migrate":                               "postgres://",
		"serve --config absent.yaml surplus":    "surplus",
		"sim fault":                             "arg",
	} {
		r := runWithoutServer(t, strings.Fields(line)...)
		assert.Equal(t, 2, r.Status, line)
		assert.Contains(t, r.Stderr, want, line)
		assert.Empty(t, r.Stdout, line)
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	t.Parallel()
	listed, checked := regexp.MustCompile(`(?m)^  ([a-z-]+) +[A-Z]`), 0
	var check func(path ...string)
	check = func(path ...string) {
		help := runWithoutServer(t, append(path, "--help")...).Stdout
		_, commands, found := strings.Cut(help, "\nExamples:\n")
		assert.True(t, found, path)
		checked++
		for _, match := range listed.FindAllStringSubmatch(commands, -1) {
			if name := match[1]; name != "help" && name != "completion" && name != "lockstep" {
				check(append(path, name)...)
			}
		}
	}
	check()
	assert.Greater(t, checked, 30)
}

func TestModelsWithoutAServer(t *testing.T) {
	t.Parallel()
	demo := testbed.DemoModel().Dir
	vlan := tempFile(t, "vlan.yaml", "changes: {a: {update: {'/vlans/vlan[vlan-id=7]/config/vlan-id': 7}}}")
	port := tempFile(t, "port.yaml", "changes: {a: {update: {'/interfaces/interface[name=e]/config': {name: e, access-vlan: 7}}}}")
	typos := tempFile(t, "typos.yaml", "changes: {a: {update: {/system/config/hostnam: x, /system/config/domain-name: a b}}}")
	broken := filepath.Dir(tempFile(t, "m.yang", "module m {\n  namespace m; prefix m;\n  leaf l { type nope; }\n}"))
	for _, c := range []struct {
		args   []string
		status int
		want   string
	}{
		{[]string{"check", demo, "-f", vlan, "-f", port}, 0, "port.yaml is valid for 1 target"},
		{[]string{"check", demo, "-f", port}, 1, `(?s)a: /interfaces/interface\[name=e\]/config/access-vlan: .*--partial`},
		{[]string{"check", demo, "-f", port, "--partial"}, 0, "is valid"},
		{[]string{"check", demo, "-f", typos, "--partial"}, 1, `(?s)did you mean "hostname".*a name has letters`},
		{[]string{"check", demo, "-o", "json"}, 0, `"modules":\["lockstep-demo"\],"not_enforced":\[\]`},
		{[]string{"check", broken}, 0, `m.yang:3`},
		{[]string{"check", broken, "--strict"}, 1, `m.yang:3`},
		{[]string{"check", demo, "--module", "absent"}, 1, "absent"},
		{[]string{"tree", demo, "--depth", "1"}, 0, `^(\+--rw \S+\n){3}$`},
		{[]string{"tree", demo, "--path", "/vlans/vlan", "-o", "json"}, 0, `^{"name":"vlan",.*"keys":\["vlan-id"\].*"type":"string"`},
		{[]string{"tree", demo, "--path", "/vlan"}, 1, `did you mean "vlans"`},
	} {
		r := runWithoutServer(t, append([]string{"models"}, c.args...)...)
		assert.Equal(t, c.status, r.Status, c.args)
		assert.Regexp(t, c.want, r.Stdout+r.Stderr, c.args)
	}
}

func TestCommands(t *testing.T) {
	t.Parallel()
	bed, client := startConnected(t, testbed.Options{Targets: testbed.Targets("leaf1", "leaf2"), Config: "defaults: {labels: {role: leaf}}"})
	server := bed.Addresses().GNMI
	const mtu = "/interfaces/interface[name=eth0]/config/mtu"

	t.Run("values reach the device as typed", func(t *testing.T) {
		for _, c := range []struct {
			args []string
			want string
		}{
			{[]string{"-5", "-m", "-6"}, `"-5"`}, {[]string{"--wait", "applied", "-.5"}, `"-.5"`}, {[]string{"--", "--x"}, `"--x"`},
			{[]string{"010"}, `"010"`}, {[]string{"1.10"}, `"1.10"`}, {[]string{""}, `""`},
			{[]string{"[uplink]", "--text"}, `"[uplink]"`},
		} {
			bed.MustRun(append([]string{"set", "leaf1", bannerPath}, c.args...)...)
			assert.Equal(t, c.want, bed.Devices["leaf1"].Leaf(bannerPath))
		}
		assert.Contains(t, bed.MustRun("get", "leaf1, leaf2", bannerPath), "[uplink]", "a list of targets, as the commands print it")
		assert.Contains(t, runRefused(t, bed, "set", "leaf1", bannerPath, "[uplink]", "--dry-run"), "add --text")
		assert.Equal(t, "-6", runJSON[starter.Transaction](t, bed, "show", "1").Message)
	})
	t.Run("a change file as Windows writes it, and flags over its settings", func(t *testing.T) {
		text := "\xff\xfe"
		for _, r := range "message: mine\r\non_reject: hold\r\nchanges:\r\n  leaf1:\r\n    delete:\r\n    update:\r\n" +
			"      /interfaces/interface[name=eth0]/config: {name: eth0, mtu: 0900, description: 1e3}\r\n" {
			text += string(r) + "\x00"
		}
		tx := runJSON[starter.Transaction](t, bed, "apply", "-f", tempFile(t, "change.yaml", text), "-m", "the flag's")
		assert.Equal(t, "the flag's", tx.Message)
		assert.Equal(t, change.Hold, tx.OnReject)
		assert.Equal(t, `"1e3"`, bed.Devices["leaf1"].Leaf("/interfaces/interface[name=eth0]/config/description"))
		assert.JSONEq(t, `[{"target": "leaf1", "path": "`+mtu+`", "value": 900}]`, bed.MustRun("get", "leaf1", mtu, "-o", "json"))
		assert.Contains(t, runRefused(t, bed, "get", "leaf1", mtu, "--at", "1"), "nothing is configured")
		assert.Contains(t, runRefused(t, bed, "apply", "-f", tempFile(t, "twice.yaml", "message: a\nmessage: b\n")), "twice.yaml:2")
	})
	t.Run("the log pages, filters and follows", func(t *testing.T) {
		all := runJSON[[]starter.Transaction](t, bed, "log", "--limit", "0")
		assert.Equal(t, all[2:4], runJSON[[]starter.Transaction](t, bed, "log", "-n", "2", "--before", indexOf(all[1])))
		assert.Equal(t, all[:1], runJSON[[]starter.Transaction](t, bed, "log", "--path", "/interfaces", "--since", "1h", "--status", "applied"))
		assert.Equal(t, "[]\n", bed.MustRun("log", "--until", "1h", "-o", "json"))
		follow := spawn(t, server, "log", "--follow", "--target", "leaf2")
		follow.expect("INDEX")
		bed.MustRun("set", "leaf2", hostnamePath, "x", "-m", "just now")
		follow.expect("just now")
		require.NoError(t, follow.Process.Signal(os.Interrupt))
		assert.Zero(t, follow.status())
	})
	t.Run("Ctrl-C leaves the transaction running", func(t *testing.T) {
		require.NoError(t, bed.Devices["leaf2"].Inject(simulator.Fault{Kind: simulator.Hang}))
		set := spawn(t, server, "set", "role=leaf", domainPath, "slow")
		index := strings.Fields(set.expect("1 of 2 targets done; leaf2: waiting for the device's answer"))[1]
		require.NoError(t, set.Process.Signal(os.Interrupt))
		set.expect("interrupted; transaction " + index + " goes on")
		assert.Equal(t, 1, set.status())
		bed.Devices["leaf2"].ClearFaults()
		bed.MustRun("wait", index)
	})
	t.Run("a waiting write names the candidate in its way", func(t *testing.T) {
		first, second := strings.TrimSpace(bed.MustRun("candidate", "begin")), strings.TrimSpace(bed.MustRun("candidate", "begin"))
		bed.MustRun("delete", "leaf1", "/system", "--candidate", first)
		set := spawn(t, server, "set", "leaf1", hostnamePath, "second", "--candidate", second)
		set.expect("waiting for candidate " + first)
		assert.Contains(t, bed.MustRun("candidate", "list"), "waiting for "+first)
		bed.MustRun("candidate", "abort", first)
		require.Zero(t, set.status())
		assert.Contains(t, bed.MustRun("get", "leaf1", hostnamePath, "--candidate", second), "second")
		bed.MustRun("candidate", "commit", second)
		assert.Equal(t, `"second"`, bed.Devices["leaf1"].Leaf(hostnamePath))
	})
	t.Run("no text reaches the terminal as a control sequence", func(t *testing.T) {
		const odd = "odd\x1b[2J\u009b\u202e\r\x7f"
		require.NoError(t, bed.Devices["leaf2"].Inject(simulator.Fault{Kind: simulator.Refuse, Count: 1, Text: odd}))
		r := setRequest(bannerPath, "odd\u009b\u202e\r\x7f", "leaf2")
		r.Message = odd
		refused, err := client.Apply(patientContext(t), r)
		require.ErrorContains(t, err, "odd")
		_, err = client.Apply(patientContext(t), r)
		require.NoError(t, err)
		for _, args := range [][]string{{"show", indexOf(refused)}, {"wait", indexOf(refused)}, {"log"}, {"get", "leaf2"}, {"blame", "leaf2"}, {"get", odd}} {
			for _, format := range []string{"text", "json"} {
				r := bed.Run(append(args, "--output", format)...)
				assert.Regexp(t, `^[\n -~]*odd[\n -~]*$`, r.Stdout+r.Stderr, args)
			}
		}
		assert.Equal(t, odd, runJSON[starter.Transaction](t, bed, "show", indexOf(refused)).Message)
	})
	t.Run("verify writes the trace", func(t *testing.T) {
		file := filepath.Join(t.TempDir(), "trace.jsonl")
		verdict := runJSON[starter.Verdict](t, bed, "verify", "--trace", file)
		trace, err := os.ReadFile(file)
		require.NoError(t, err)
		assert.Equal(t, string(trace), bed.MustRun("verify", "--trace", "-"))
		assert.Equal(t, verdict.Events, strings.Count(string(trace), "\n"))
		for line := range strings.Lines(string(trace)) {
			assert.True(t, json.Valid([]byte(line)), line)
		}
		require.NoError(t, bed.Devices["leaf1"].Alter(hostnamePath, `"rogue"`))
		assert.Contains(t, runRefused(t, bed, "verify"), "found 1 violation")
	})
	t.Run("completion asks the server", func(t *testing.T) {
		for want, args := range map[string][]string{
			"leaf1 leaf2 role=leaf":       {"set", ""},
			"leaf1,leaf2":                 {"drift", "leaf1,"},
			"/interfaces/ /system/":       {"get", "leaf1", "/"},
			hostnamePath:                  {"set", "role=leaf", "/system/config/h"},
			"2":                           {"rollback", "2"},
			"serializable read-committed": {"set", "--isolation", ""},
			"--tls-ca --tls-cert":         {"get", "--tls-c"},
			"leaf1 leaf2":                 {"log", "--target", "l"},
		} {
			words := strings.Fields(bed.MustRun(append([]string{"__completeNoDesc"}, args...)...))
			assert.Equal(t, want, strings.Join(words[:len(words)-1], " "))
		}
	})
}

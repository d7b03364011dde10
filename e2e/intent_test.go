package e2e

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/log"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/workflows"
)

// TestFabric applies examples/fabric, and takes the steps of docs/fabric.md.
func TestFabric(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, testbed.Options{Targets: testbed.Targets("spine1", "spine2", "leaf1", "leaf2", "leaf3", "leaf4")})
	example, folder := filepath.Join(sharedtest.Root(), "examples", "fabric"), filepath.Join(bed.Dir, "intents")
	require.NoError(t, os.CopyFS(folder, os.DirFS(filepath.Join(example, "intents"))))
	config, err := os.ReadFile(filepath.Join(example, "lockstep.yaml"))
	require.NoError(t, err)
	for name, device := range bed.Devices {
		config = regexp.MustCompile(`(?m)^(  `+name+`:\n    address:).*`).ReplaceAll(config, []byte("$1 "+device.Address()))
	}
	require.NotContains(t, string(config), "127.0.0.1:940")
	require.NoError(t, os.WriteFile(bed.ConfigFile(), config, 0o600))
	bed.Env = []string{"OPENCONFIG=" + sharedtest.OpenConfig(t)}
	checked := testbed.Exec(t, bed.Env, testbed.Binary(t), "models", "check", "--config", bed.ConfigFile(), "-f", folder)
	require.Contains(t, checked.Stdout, "intents is valid for 6 targets.", checked.Stderr)
	bed.Start()

	apply := []string{"apply", "-f", folder, "--source", "fabric", "--prune"}
	const bgp = "/network-instances/network-instance[name=default]/protocols/protocol[identifier=BGP][name=bgp]/bgp"
	peers := func(name string) int {
		return strings.Count(fmt.Sprint(bed.Devices[name].Leaves()), "/config/peer-as:")
	}
	require.Equal(t, 3, bed.Run(append(apply, "--dry-run", "--exit-code")...).Status)
	bed.MustRun(apply...)
	require.Equal(t, []int{4, 2}, []int{peers("spine1"), peers("leaf3")})
	require.Contains(t, bed.MustRun("get", "leaf3", bgp+"/global/config/as"), "65003")
	require.Equal(t, []string{"[name=loopbacks]", "[name=everything-else]"},
		bed.Devices["leaf3"].Order("/routing-policy/policy-definitions/policy-definition[name=underlay]/statements/statement"))
	require.Equal(t, 4, strings.Count(bed.MustRun("intent", "list"), "in sync"))

	sent := len(bed.Devices["leaf1"].Journal())
	require.Zero(t, bed.Run(append(apply, "--dry-run", "--exit-code")...).Status)
	require.Contains(t, bed.MustRun(apply...), "no change")
	require.Len(t, bed.Devices["leaf1"].Journal(), sent)

	require.NoError(t, os.WriteFile(bed.ConfigFile(), regexp.MustCompile(`.*peer-as: 65004.*\n`).ReplaceAll(config, nil), 0o600))
	bed.MustRun("reload")
	require.Contains(t, bed.MustRun("intent", "list"), "out of date on spine1, spine2")
	bed.MustRun("intent", "sync")
	require.Equal(t, 3, peers("spine1"))

	require.NoError(t, os.Remove(filepath.Join(folder, "bgp.yaml")))
	bed.MustRun(apply...)
	require.NotContains(t, fmt.Sprint(bed.Devices["leaf1"].Leaves()), "/network-instances")
	bed.MustRun("rollback", "last")
	require.Equal(t, 2, peers("leaf1"))
	bed.MustRun("intent", "delete", "bgp", "links", "policy", "system")
	require.Empty(t, bed.Devices["leaf1"].Leaves())
	bed.MustRun("verify")
}

func TestIntentsFromEveryWayIn(t *testing.T) {
	t.Parallel()
	bed := testbed.Start(t, testbed.Options{Targets: testbed.Targets("leaf1", "leaf2")})
	write := func(name, text string) string {
		name = filepath.Join(bed.Dir, name)
		require.NoError(t, os.MkdirAll(filepath.Dir(name), 0o700))
		require.NoError(t, os.WriteFile(name, []byte(text), 0o600))
		return name
	}
	refused := func(status int, text string, args ...string) {
		t.Helper()
		r := bed.Run(args...)
		require.Equal(t, status, r.Status, r.Stderr)
		require.Contains(t, r.Stderr, text)
	}
	write("secret", "pa${ss}```")
	banner := write("git/banner.yaml", "\ufeffintent: banner\r\nconfig:\r\n  '*':\r\n    /system/config/login-banner: !file ../secret\r\n")
	git := filepath.Dir(banner)

	t.Run("only what was reviewed is applied", func(t *testing.T) {
		review := bed.MustRun("apply", "-f", git, "--dry-run", "--output", "markdown")
		require.Contains(t, review, "``````diff\nleaf1, leaf2\n  intent added: banner\n+ /system/config/login-banner: \"pa${ss}```\"\n``````\n")
		stale := regexp.MustCompile(`--expect (\w+)`).FindStringSubmatch(review)[1]
		bed.MustRun("set", "leaf2", "/system/config/login-banner", "meanwhile")
		refused(1, "no longer those of the dry run", "apply", "-f", git, "--expect", stale)
		require.Empty(t, bed.Devices["leaf1"].Leaves())
		for _, command := range [][]string{{"apply", "-f", git}, {"rollback", "last"}} {
			digest := regexp.MustCompile(`Digest: (\w+)`).FindStringSubmatch(bed.MustRun(append(command, "--dry-run")...))[1]
			bed.MustRun(append(command, "--expect", digest)...)
		}
		require.Contains(t, bed.MustRun("intent", "list"), "No intents.")
	})

	t.Run("nothing is wiped by accident", func(t *testing.T) {
		refused(1, "empty.yaml:2: intent banner: it lists nothing", "apply", "-f", write("empty.yaml", "intent: banner\nconfig:\n"))
		refused(1, "has no .yaml", "apply", "-f", t.TempDir(), "--source", "git", "--prune")
		refused(2, "--prune needs --source", "apply", "-f", git, "--prune")
		refused(1, "both define intent banner", "apply", "-f", git, "-f", write("twin.yaml", "intent: banner\nconfig: {leaf1: {/system/config/hostname: x}}"))
		refused(1, "separately", "apply", "-f", git, "-f", write("change.yaml", "changes: {leaf1: {delete: [/system]}}"))
		write("git/moved/a.yaml", "intent: a\nconfig: {leaf1: {/system/config/hostname: x}}")
		refused(1, "is in a subfolder", "apply", "-f", git, "--source", "git", "--prune")
		refused(2, "goes with", "get", "leaf1", "--output", "markdown")
	})

	t.Run("as the workflow's input", func(t *testing.T) {
		temporal, err := client.Dial(client.Options{HostPort: bed.Addresses().Temporal, Logger: log.NewStructuredLogger(slog.New(slog.DiscardHandler))})
		require.NoError(t, err)
		defer temporal.Close()
		run, err := temporal.ExecuteWorkflow(t.Context(), client.StartWorkflowOptions{TaskQueue: workflows.TaskQueue}, "Transaction",
			json.RawMessage(`{"intent":"names","config":{"*":{"/system/config/hostname":"${target}"}}}`))
		require.NoError(t, err)
		require.NoError(t, run.Get(t.Context(), nil))
		require.Equal(t, `"leaf2"`, bed.Devices["leaf2"].Leaf("/system/config/hostname"))
		require.Contains(t, bed.MustRun("intent", "show", "names"), "Intent names: in sync")
	})
}

func TestInventoryFromAnsible(t *testing.T) {
	t.Parallel()
	sharedtest.Program(t, "ansible-inventory")
	device, err := simulator.Start(simulator.Options{})
	require.NoError(t, err)
	t.Cleanup(device.Close)
	bed := testbed.New(t, testbed.Options{Config: `
defaults: {insecure: true}
inventory: {command: [ansible-inventory, -i, hosts.yml, --list], group: network}`})
	host, port, _ := strings.Cut(device.Address(), ":")
	hosts := filepath.Join(bed.Dir, "hosts.yml")
	require.NoError(t, os.WriteFile(hosts, fmt.Appendf(nil, `
all:
  hosts: {server1: }
  children:
    network:
      vars: {search: [example.net, example.org]}
      children:
        leaves:
          vars: {role: leaf}
          hosts:
            leaf1: {ansible_host: %s, lockstep_port: %s, banner: !unsafe "{{ hello }} ${HOME}"}
`, host, port), 0o600))
	intent := filepath.Join(bed.Dir, "intent.yaml")
	require.NoError(t, os.WriteFile(intent, []byte(`intent: a
config:
  role=leaf,network=true:
    /system/dns/config/search: ${vars.search}
    /system/config/login-banner: ${vars.banner}
`), 0o600))
	bed.Env = []string{"LC_ALL=C.UTF-8", "ANSIBLE_HOME=" + t.TempDir()}
	bed.Start()
	bed.MustRun("apply", "-f", intent)
	require.Equal(t, map[string]string{
		"/system/dns/config/search": `["example.net","example.org"]`, "/system/config/login-banner": `"{{ hello }} ${HOME}"`,
	}, device.Leaves())

	for text, cause := range map[string]string{"all: {hosts: {server1: }}": "no host in the group", "all: [": "ansible-inventory failed"} {
		require.NoError(t, os.WriteFile(hosts, []byte(text), 0o600))
		require.Contains(t, bed.Run("reload").Stderr, cause)
		targets := bed.MustRun("targets")
		require.Contains(t, targets, "leaf1")
		require.NotContains(t, targets, "server1")
	}
}

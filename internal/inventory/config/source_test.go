package config_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

func loadWithHosts(t *testing.T, text, hosts string) (*config.Config, error) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "hosts.json"), []byte(hosts), 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "lockstep.yaml"), []byte("models: {main: {dirs: [.]}}\n"+text), 0o600))
	return config.Load(filepath.Join(dir, "lockstep.yaml"))
}

func TestTargetsLieOverTheInventoryAndThatOverTheDefaults(t *testing.T) {
	t.Setenv("COMMUNITY", "s3cret")
	cfg, err := loadWithHosts(t, `
defaults: {vars: {a: default, b: default, c: default, d: default, env: ["${COMMUNITY}", "${vars.a} ${target} $${target} $${HOME}"]}}
inventory: {file: hosts.json, labels: [sites], port: 6030}
targets:
  leaf1: {vars: {d: 010}}`, "\ufeff"+`{
"_meta": {"hostvars": {"leaf1": {"ansible_host": "2001:db8::1", "ansible_password": "x", "sites": ["ams"], "c": {"__ansible_unsafe": "{{ x }}"},
	"vaulted": {"__ansible_vault": "..."}}}},
"all": {"children": ["leaves"], "vars": {"b": "all"}}, "leaves": {"hosts": ["leaf1", "leaf2"], "vars": {"b": "leaves"}}}`)
	require.NoError(t, err)
	leaf1 := cfg.Targets["leaf1"]
	vars, err := json.Marshal(leaf1.Vars)
	require.NoError(t, err)
	require.JSONEq(t, `{"a":"default","b":"leaves","c":"{{ x }}","d":"010","sites":["ams"],"env":["s3cret","${vars.a} ${target} ${target} ${HOME}"]}`, string(vars))
	require.Equal(t, map[string]string{"leaves": "true", "sites": "ams"}, leaf1.Labels)
	require.Equal(t, "[2001:db8::1]:6030", leaf1.Endpoint.Address)
	require.Equal(t, "leaf2:6030", cfg.Targets["leaf2"].Endpoint.Address)
}

func TestASourceThatFailsIsNoEmptyNetwork(t *testing.T) {
	for _, c := range []struct{ section, hosts, want string }{
		{"{file: hosts.json}", "", "is not the JSON"},
		{"{file: hosts.json}", `{"all": {"hosts": ["a"`, "is not the JSON"},
		{"{file: hosts.json}", `{"_meta": {"hostvars": {}}, "all": {"children": ["ungrouped"]}}`, "no host"},
		{"{file: hosts.json}", `{"a": {"children": ["b"]}, "b": {"children": ["a"]}}`, "among its own children"},
		{"{file: hosts.json}", `{"all": {"hosts": ["a,b"]}}`, `host "a,b"`},
		{"{file: gone.json}", "", "no such file"},
		{"", "", "either file or command"},
		{"{command: [sh, -c, 'cat hosts.json; echo broken >&2; exit 1']}", `{"all": {"hosts": ["a"]}}`, "exit status 1: broken"},
		{"{command: [sleep, 60], timeout: 10ms}", "", "did not end within 10ms"},
	} {
		_, err := loadWithHosts(t, "inventory: "+c.section, c.hosts)
		require.ErrorContains(t, err, c.want)
	}
}

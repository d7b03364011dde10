package config_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
)

func TestNETCONFTargets(t *testing.T) {
	const fingerprint = "SHA256:S1kMKuIUEDIBvM34bvf/W9aRKSmt10l2H2KFHhTaSYA"
	dir := t.TempDir()
	hosts, file := filepath.Join(dir, "hosts"), filepath.Join(dir, "lockstep.yaml")
	require.NoError(t, os.WriteFile(hosts, nil, 0o600))
	endpoint := func(settings string) (profile.Endpoint, error) {
		require.NoError(t, os.WriteFile(file, []byte("models: {m: {dirs: [.]}}\ndefaults: {insecure: true, ssh: {known_hosts: hosts}}\n"+
			"targets: {a: {address: 'h:1', "+settings+"}}\n"), 0o600))
		cfg, err := config.Load(file)
		if err != nil {
			return profile.Endpoint{}, err
		}
		return cfg.Targets["a"].Endpoint, nil
	}
	const netconf = "protocol: netconf, username: u, "
	for settings, want := range map[string]profile.SSH{
		"":                                   {},
		netconf:                              {KnownHosts: hosts},
		netconf + "ssh: {key_file: hosts}":   {KnownHosts: hosts, KeyFile: hosts},
		netconf + "ssh: {skip_verify: true}": {SkipVerify: true},
		netconf + "ssh: {fingerprint: " + fingerprint[len("SHA256:"):] + "}": {Fingerprint: fingerprint},
	} {
		e, err := endpoint(settings)
		require.NoError(t, err, settings)
		assert.Equal(t, want, e.SSH, settings)
		assert.Equal(t, e.Protocol == profile.GNMI, e.Insecure, settings)
	}
	for settings, want := range map[string]string{
		"protocol: telnet":                                       "use one of gnmi, netconf",
		"protocol: netconf":                                      "needs a username",
		"ssh: {skip_verify: true}":                               `add "protocol: netconf"`,
		netconf + "tls: {skip_verify: true}":                     "use ssh instead",
		netconf + "ssh: {fingerprint: ab}":                       "ssh-keygen -l",
		netconf + "ssh: {fingerprint: ''}":                       "leave the key out",
		netconf + "ssh: {key_file: absent}":                      "key_file: ",
		netconf + "ssh: {skip_verify: true, known_hosts: hosts}": "would be ignored",
	} {
		_, err := endpoint(settings)
		assert.ErrorContains(t, err, want, settings)
	}
}

package config_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/inventory/profile"
)

func TestAProfileWithOrigins(t *testing.T) {
	endpoint := func(origins string) (profile.Endpoint, error) {
		c, _, err := load(t, `
models: {m: {dirs: [yang]}}
defaults: {profile: {origin: other, max_operations: 5, origins: {/old: old}}}
targets:
  r1:
    address: "[fe80::1%eth0]:9339"
    tls: {legacy: true}
    profile:
      origins: `+origins)
		if err != nil {
			return profile.Endpoint{}, err
		}
		return c.Targets["r1"].Endpoint, nil
	}
	e, err := endpoint(`{"oc-*": short, "oc-if-*": long, oc-if-ip: exact, /system: path, "/oc-acl:acl": ""}`)
	require.NoError(t, err)
	require.True(t, e.TLS.Legacy)
	require.EqualValues(t, 5, e.Profile.MaxOperations)
	for node, want := range map[[2]string]string{
		{"oc-bgp", "bgp"}: "short", {"oc-if-x", "x"}: "long", {"oc-if-ip", "ip"}: "exact", {"oc-if-ip", "system"}: "path", {"oc-acl", "acl"}: "", {"v", "old"}: "other",
	} {
		require.Equal(t, want, e.Profile.OriginOf(node[0], node[1]), node)
	}
	for _, none := range []string{"", "{}", "~"} {
		e, err = endpoint(none)
		require.NoError(t, err, none)
		require.Empty(t, e.Profile.Origins)
	}
	for origins, want := range map[string]string{"{/a/b: x}": "top-level path", "[a]": "expected a mapping", "{/a: two words}": "one word"} {
		_, err = endpoint(origins)
		require.ErrorContains(t, err, want)
		require.ErrorContains(t, err, "lockstep.yaml:9")
	}
}

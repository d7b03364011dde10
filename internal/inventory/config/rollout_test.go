package config_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

func TestPrefixesAreMatchedAsURLs(t *testing.T) {
	r := config.Rollouts{AllowHTTP: []string{"https://probe.example.net/health", "http://other.example.net:8080/"}}
	for address, want := range map[string]bool{
		"https://probe.example.net/health":                 true,
		"https://PROBE.example.net:443/health/leaf?rack=1": true,
		"http://other.example.net:8080":                    true,
		"https://probe.example.net/healthy":                false,
		"https://probe.example.net/health%2Fx":             false,
		"https://probe.example.net/health/../admin":        false,
		"https://probe.example.net/health/%2e%2e/admin":    false,
		"https://probe.example.net/health/%252e%252e/a":    false,
		"https://probe.example.net.example.org/health":     false,
		"https://probe.example.net@example.org/health":     false,
		"https://probe.example.net:8443/health":            false,
		"http://probe.example.net/health":                  false,
		"http://other.example.net:80801/":                  false,
	} {
		assert.Equal(t, want, r.Allows(address), address)
	}
}

func TestBadOversight(t *testing.T) {
	for text, want := range map[string]string{
		"approvals: [{exempt: [ci]}]":                                    "it needs targets",
		"approvals: [{targets: 'role='}]":                                "neither a target's name",
		"approvals: [{targets: '*', approvers: [ann]}]":                  "needs an auth section",
		"approvals: [{targets: '*', approvers: []}]":                     "approvers is empty",
		"webhooks: [{url: 'example.net/planted', secret: s}]":            "http:// or https://",
		"webhooks: [{url: 'https://example.net/planted'}]":               "needs a secret",
		"webhooks: [{url: 'https://example.net', secret: s, events: x}]": "there is no event",
		"rollouts: {allow_http: ['https://*.example.net']}":              "no wildcard",
	} {
		file := filepath.Join(t.TempDir(), "lockstep.yaml")
		require.NoError(t, os.WriteFile(file, []byte("targets: {}\n"+text), 0o600))
		_, err := config.Load(file)
		require.ErrorContains(t, err, want, text)
		assert.ErrorContains(t, err, "lockstep.yaml:2")
		assert.NotContains(t, err.Error(), "planted")
	}
}

package config_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

const (
	model = "models: {oc: {dirs: yang}}\n"
	hash  = "$2a$04$" + "01234567890123456789012345678901234567890123456789012"
)

// load reads text from a folder that has the files that the tests and the manual name.
func load(t *testing.T, text string) (c *config.Config, dir string, err error) {
	t.Helper()
	dir = t.TempDir()
	require.NoError(t, os.MkdirAll(filepath.Join(dir, "yang", "openconfig"), 0o700))
	for _, name := range []string{"ca.pem", "cert.pem", "key.pem", "password"} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte("\uFEFFfrom a file \r\n"), 0o600))
	}
	file := filepath.Join(dir, "lockstep.yaml")
	require.NoError(t, os.WriteFile(file, []byte(text), 0o600))
	c, err = config.Load(file)
	return c, dir, err
}

func TestEmptySections(t *testing.T) {
	for _, text := range []string{"targets: {}", "models:\ndefaults:\ntargets: ~\nlimits: {}\nhistory:\ncandidates:\ntls:\n"} {
		c, _, err := load(t, text)
		require.NoError(t, err)
		assert.Equal(t, config.New(), c)
	}
	assert.Equal(t, config.Limits{RequestSize: 64 << 20, Leaves: 1_000_000, Targets: 10_000, Nesting: 128, Waiting: 10_000, Subscriptions: 1000}, config.New().Limits)
}

func TestTargetsOverrideDefaults(t *testing.T) {
	t.Setenv("SECRET", "from ${THE} environment")
	c, dir, err := load(t, model+`
targets:
  010:
    address: 192.0.2.1:9339
  lab:
    address: "[2001:db8::1]:9339"
    insecure: true
    password_file: password
    persistent: no
    profile: cisco-iosxr
    labels: {site: fra, rack: 010}
    drift: {mode: off}
  pinned:
    address: edge.example.net:57400
    tls: {server_name: edge, cert: cert.pem, key: key.pem}
    password: pa$$w0rd$${x}
    encoding: proto
    profile: {keepalive: 1m}
defaults:
  username: admin
  password: ${SECRET}
  timeout: 5s
  tls: {ca: ca.pem}
  profile: {origin: oc, name: sonic}
  labels: {role: leaf, site: ams}
  drift: {mode: repair, interval: 1h}
`)
	require.NoError(t, err)
	base := config.Target{
		Model: "oc", Persistent: true, Labels: map[string]string{"role": "leaf", "site": "ams"},
		Drift: config.Drift{Mode: config.DriftRepair, Interval: time.Hour},
		Endpoint: profile.Endpoint{
			Address: "192.0.2.1:9339", Username: "admin", Password: "from ${THE} environment", Timeout: 5 * time.Second,
			TLS: profile.TLS{CA: filepath.Join(dir, "ca.pem")},
		},
	}
	base.Endpoint.Profile, _ = profile.Named("sonic")
	base.Endpoint.Profile.Origin = "oc"

	lab, pinned := base, base
	lab.Persistent, lab.Drift.Mode, lab.Labels = false, config.DriftOff, map[string]string{"role": "leaf", "site": "fra", "rack": "010"}
	e := &lab.Endpoint
	e.Address, e.Insecure, e.TLS, e.Password = "[2001:db8::1]:9339", true, profile.TLS{}, "from a file "
	e.Profile, _ = profile.Named("cisco-iosxr")
	e = &pinned.Endpoint
	e.Address, e.Password, e.Encoding, e.Profile.Keepalive = "edge.example.net:57400", "pa$$w0rd${x}", profile.Proto, time.Minute
	e.TLS.ServerName, e.TLS.Cert, e.TLS.Key = "edge", filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	assert.Equal(t, map[change.Target]config.Target{"010": base, "lab": lab, "pinned": pinned}, c.Targets)
}

func TestATargetWithTLSIsNotInsecureByDefault(t *testing.T) {
	c, _, err := load(t, model+"defaults: {insecure: true, address: 'h:1'}\ntargets: {a: {tls: {ca: ca.pem}}, b: }")
	require.NoError(t, err)
	assert.False(t, c.Targets["a"].Endpoint.Insecure)
	assert.True(t, c.Targets["b"].Endpoint.Insecure)
}

func TestSections(t *testing.T) {
	c, dir, err := load(t, `
models:
  oc: {dirs: [yang], modules: [a, b], features: {a: [x], b: []}}
limits: {request_size: 1 MiB, waiting: 5}
history: {retention: 30d}
candidates: {idle: 10m}
tls: {cert: cert.pem, key: key.pem}
auth:
  users:
    alice: {password_hash: `+hash+`, read_only: "*", read_write: [leaf*]}
`)
	require.NoError(t, err)
	assert.Equal(t, config.Model{
		Dirs: []string{filepath.Join(dir, "yang")}, Modules: []string{"a", "b"}, Features: map[string][]string{"a": {"x"}, "b": nil},
	}, c.Models["oc"])
	assert.Equal(t, config.Limits{RequestSize: 1 << 20, Leaves: 1_000_000, Targets: 10_000, Nesting: 128, Waiting: 5, Subscriptions: 1000}, c.Limits)
	assert.Equal(t, 30*24*time.Hour, c.History.Retention)
	assert.Equal(t, 10*time.Minute, c.Candidates.Idle)
	assert.Equal(t, config.User{PasswordHash: hash, Role: config.Role{ReadOnly: []string{"*"}, ReadWrite: []string{"leaf*"}}}, c.Security.Auth.Users["alice"])
	assert.True(t, c.Security.Secured())
}

func TestSecured(t *testing.T) {
	assert.True(t, config.Security{TLS: config.TLS{Cert: "c", ClientCA: "ca"}}.Secured())
	assert.False(t, config.Security{TLS: config.TLS{Cert: "c", ClientCA: "ca", ClientCertOptional: true}}.Secured())
	assert.False(t, config.Security{TLS: config.TLS{Cert: "c"}}.Secured())
	assert.False(t, config.Security{Auth: &config.Auth{}}.Secured())
}

func TestErrorsNameTheLineAndQuoteNoPassword(t *testing.T) {
	target := func(lines ...string) string {
		return model + "targets:\n  a:\n    address: h:1\n    " + strings.Join(lines, "\n    ")
	}
	const oidc = "auth:\n  oidc:\n    groups: {g: }\n    "
	for _, c := range []struct {
		text string
		line int
		want string
	}{
		{"target: {}", 1, `unknown key "target" (did you mean "targets"?)`},
		{"", 1, "the file is empty"},
		{"# later\n", 1, "the file is empty"},
		{"targets: [a]", 1, "targets: expected a mapping"},
		{"models:\n  oc:", 2, "model oc needs dirs"},
		{"models:\n  oc:\n    dirs: [absent]", 3, "dirs: stat "},
		{model + "targets:\n  a:", 3, "target a needs an address"},
		{"targets:\n  a: {address: 'h:1'}", 2, "target a needs a model"},
		{model + "targets:\n  a=b: {}", 3, `the target name "a=b" must have`},
		{model + "targets:\n  a:\n    address: 192.0.2.1", 4, `address "192.0.2.1" is not HOST:PORT`},
		{target("address: h:2"), 5, `duplicate key "address"`},
		{target("pasword: hunter2"), 5, `unknown key "pasword" (did you mean "password"?)`},
		{target("model: co"), 5, `model "co" is not under models (did you mean "oc"?)`},
		{target("password: hunter2${LOCKSTEP_TEST_UNSET}"), 5, "password: the environment variable LOCKSTEP_TEST_UNSET is not set"},
		{target("password: ${hunter2"), 5, "password: a variable is written ${NAME}"},
		{target("password: {hunter2}"), 5, "password: expected a single value"},
		{target("password: hunter2"), 3, "target a has a password but no username"},
		{target("password: hunter2", "password_file: password"), 6, "give password or password_file, not both"},
		{target("password_file: absent"), 5, "password_file: stat "},
		{target("insecure: true", "tls: {ca: ca.pem}"), 5, "insecure means plaintext"},
		{target("tls: {cert: cert.pem}"), 5, "tls needs cert and key together"},
		{target("tls:", "  cert: cert.pem", "  key: -----BEGIN hunter2"), 7, "key: give the name of a PEM file"},
		{target("tls:", "  pin: 12"), 6, "pin: "},
		{target("encoding: xml"), 5, "encoding: unknown encoding"},
		{target("profile: cisco"), 5, `unknown profile "cisco"`},
		{target("profile:", "  orign: x"), 6, `unknown key "orign"`},
		{target("labels:", "  role: a,b"), 6, "label role: "},
		{target("drift: {mode: fix}"), 5, "mode: unknown mode"},
		{target("drift: {interval: 0}"), 5, "interval must be more than 0"},
		{"limits: {leaves: 0}", 1, "each limit must be at least 1"},
		{"limits:\n  nesting: 129", 2, "nesting can be lowered"},
		{"limits:\n  request_size: 2GiB", 2, `request_size: "2GiB" is not a size`},
		{"candidates:\n  idle: 0s", 2, "idle must be more than 0"},
		{"tls: {client_ca: ca.pem}", 1, "tls needs the server's own cert and key"},
		{"tls: {cert: cert.pem, key: key.pem, client_ca: ca.pem, client_cert_optional: true}", 1, "client_cert_optional needs"},
		{"auth:\n  # users:", 1, "auth names nobody"},
		{"auth:\n  users:\n    a:\n      password_hash: hunter2", 4, "user a needs a bcrypt password_hash"},
		{"auth:\n  certificates: {a: }", 2, "certificates need client_ca"},
		{oidc + "issuer: https://id.example.net", 2, "oidc needs an issuer and an audience"},
		{oidc + "issuer: http://id.example.net\n    audience: a", 4, `issuer "http://id.example.net" must be an https:// URL`},
	} {
		_, _, err := load(t, c.text)
		if assert.ErrorContains(t, err, fmt.Sprintf("lockstep.yaml:%d: %s", c.line, c.want)) {
			assert.NotContains(t, err.Error(), "hunter2")
			assert.True(t, failure.Invalid.Is(err))
		}
	}
}

func TestTheManualsExamplesLoad(t *testing.T) {
	t.Setenv("DEVICE_PASSWORD", "secret")
	for _, page := range []string{"configuration.md", "security.md"} {
		for _, example := range sharedtest.Examples(t, page, "yaml") {
			_, _, err := load(t, example)
			assert.NoError(t, err, example)
		}
	}
}

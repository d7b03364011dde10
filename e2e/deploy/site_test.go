package deploy

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

const (
	user, password = "ann", "ann's password"
	serverName     = "lockstep.test"
	storePassword  = "the store's password"
	banner         = "/system/config/login-banner"
)

// site is some devices, and a folder for /etc/lockstep that has TLS and authentication.
type site struct {
	*testbed.Bed
	t       *testing.T
	ca      *certtest.Certificate
	options testbed.Options
}

func newSite(t *testing.T, targets []testbed.Target, config string) *site {
	s := &site{t: t, ca: certtest.NewCA(t)}
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	require.NoError(t, err)
	for n := range targets {
		targets[n].Device.Listen = front + ":0"
	}
	s.options = testbed.Options{
		Targets: targets, Model: testbed.Model{Dir: ".", Modules: testbed.DemoModel().Modules},
		Flags:  []string{"--console-listen", "127.0.0.1:0"},
		Config: fmt.Sprintf("tls: {cert: cert.pem, key: key.pem}\nauth: {users: {%s: {password_hash: %q, read_write: ['*']}}}\n%s", user, hash, config),
	}
	s.Bed = testbed.New(t, s.options)
	own := s.ca.Issue(t, "lockstep", serverName)
	for _, file := range []string{own.CertFile, own.KeyFile, s.ConfigFile()} {
		write(t, filepath.Join(s.Dir, filepath.Base(file)), read(t, file))
	}
	require.NoError(t, os.CopyFS(s.Dir, os.DirFS(testbed.DemoModel().Dir)))
	return s
}

// services is the address of a PostgreSQL and a Temporal, on their usual ports.
type services string

// startServices gives Temporal the settings in deploy/temporal.
func startServices(t *testing.T) services {
	s := services(newBackAddress(t))
	// Its services find each other on loopback, so it listens on every address of the test's namespace.
	command := []string{"temporal", "server", "start-dev", "--headless", "--ip", "0.0.0.0"}
	var settings map[string][]struct{ Value yaml.Node }
	require.NoError(t, yaml.Unmarshal(read(t, shipped("temporal/dynamicconfig.yaml")), &settings))
	for name, values := range settings {
		value := values[0].Value.Value
		if values[0].Value.Tag == "!!str" {
			value = fmt.Sprintf("%q", value)
		}
		command = append(command, "--dynamic-config-value", name+"="+value)
	}
	quiet := []string{"TEMPORAL_VERSION_CHECK_DISABLED=true"}
	daemon(t, quiet, command...)
	pgtest.StartAt(t, string(s)+":5432", storePassword)
	testbed.Eventually(t, func() error {
		return shell("temporal", "operator", "namespace", "describe", "--namespace", "default", "--address", string(s)+":7233")
	})
	return s
}

// environment returns the variables that make a node one of a cluster.
func (s services) environment() []string {
	return []string{"LOCKSTEP_STORE=postgres://lockstep@" + string(s) + "/lockstep", "PGPASSWORD=" + storePassword, "TEMPORAL_ADDRESS=" + string(s) + ":7233"}
}

func (s *site) tls() *tls.Config { return &tls.Config{RootCAs: s.ca.Pool(), ServerName: serverName} }

// client returns the user's.
func (s *site) client(addresses ...string) *starter.Client {
	return s.dial(starter.Config{TLS: s.tls(), Username: user, Password: password}, addresses...)
}

func (s *site) dial(config starter.Config, addresses ...string) *starter.Client {
	c, err := starter.Dial(strings.Join(addresses, ","), config)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { assert.NoError(s.t, c.Close()) })
	return c
}

// command runs lockstep as the user, requires that it succeeds, and returns its output.
func (s *site) command(server string, args ...string) string {
	s.t.Helper()
	return run(s.t, []string{
		"LOCKSTEP_SERVER=" + server, "LOCKSTEP_TLS_CA=" + s.ca.CertFile, "LOCKSTEP_TLS_SERVER_NAME=" + serverName,
		"LOCKSTEP_USERNAME=" + user, "LOCKSTEP_PASSWORD=" + password,
	}, append([]string{testbed.Binary(s.t)}, args...)...)
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	t.Cleanup(cancel)
	return ctx
}

func setting(target change.Target, path, text string) change.Request {
	return change.Request{Changes: map[change.Target]change.Change{target: {Update: change.Assignments{{Path: path, Value: fmt.Appendf(nil, "%q", text)}}}}}
}

// changeAll gives every device a banner through a node.
func (s *site) changeAll(h host, text string) {
	s.t.Helper()
	_, err := s.client(h.gnmi()).Apply(patient(s.t), setting("*", banner, text))
	require.NoError(s.t, err)
	for name, device := range s.Devices {
		require.Equal(s.t, fmt.Sprintf("%q", text), device.Leaf(banner), name)
	}
}

// awaitTargets waits until a node reports all targets as ready, and check has no objection.
func (s *site) awaitTargets(c *starter.Client, check func([]starter.Target) error) (targets []starter.Target) {
	s.t.Helper()
	ctx := patient(s.t)
	testbed.Eventually(s.t, func() (err error) {
		if targets, err = c.Targets(ctx); err != nil {
			return err
		}
		for _, t := range targets {
			if t.Link != starter.Ready {
				return fmt.Errorf("%s is %s: %s", t.Name, t.Link, t.Reason)
			}
		}
		return check(targets)
	})
	return targets
}

// spreadOver returns a check that exactly so many nodes master a target.
func spreadOver(nodes int) func([]starter.Target) error {
	return func(targets []starter.Target) error {
		masters := map[string]int{}
		for _, t := range targets {
			masters[t.Node]++
		}
		if len(masters) != nodes {
			return fmt.Errorf("the masters are %v", masters)
		}
		return nil
	}
}

// page returns the status code and the body of an answer, as one text.
func page(response *http.Response, err error) (string, error) {
	if err != nil {
		return "", err
	}
	body, err := io.ReadAll(response.Body)
	return fmt.Sprintf("%d %s", response.StatusCode, body), errors.Join(err, response.Body.Close())
}

// await waits until a page begins with a status code and a text.
func await(t *testing.T, url, beginning string) {
	t.Helper()
	client := &http.Client{Timeout: testbed.Patience}
	testbed.Eventually(t, func() error {
		text, err := page(client.Get(url))
		if err == nil && !strings.HasPrefix(text, beginning) {
			err = fmt.Errorf("%s answers %.200s", url, text)
		}
		return err
	})
}

// browser keeps one set of cookies for all nodes, as one does that reaches them under one name.
type browser struct {
	*http.Client
	t *testing.T
}

type oneName struct{ http.CookieJar }

var theName = &url.URL{Scheme: "https", Host: serverName}

func (j oneName) SetCookies(_ *url.URL, cookies []*http.Cookie) {
	j.CookieJar.SetCookies(theName, cookies)
}
func (j oneName) Cookies(*url.URL) []*http.Cookie { return j.CookieJar.Cookies(theName) }

func (s *site) browser() browser {
	jar, err := cookiejar.New(nil)
	require.NoError(s.t, err)
	return browser{t: s.t, Client: &http.Client{Jar: oneName{jar}, Timeout: testbed.Patience, Transport: &http.Transport{TLSClientConfig: s.tls(), DisableKeepAlives: true}}}
}

func (b browser) open(address string) string {
	b.t.Helper()
	text, err := page(b.Get(address))
	require.NoError(b.t, err)
	return text
}

func (b browser) submit(address string, form url.Values) {
	b.t.Helper()
	text, err := page(b.PostForm(address, form))
	require.NoError(b.t, err)
	require.Regexp(b.t, "^200 ", text)
}

func (b browser) logIn(console string) {
	b.t.Helper()
	b.submit(console+"/login", url.Values{"username": {user}, "password": {password}})
}

// checkDoors shows that a node lets only its user in, on gRPC and on the console, and only under TLS.
func (s *site) checkDoors(h host) {
	s.t.Helper()
	for _, stranger := range []starter.Config{{TLS: s.tls()}, {TLS: s.tls(), Username: user, Password: "a guess"}} {
		_, err := s.dial(stranger, h.gnmi()).Targets(patient(s.t))
		assert.Equal(s.t, codes.Unauthenticated, status.Code(err), err)
	}
	_, err := s.dial(starter.Config{Username: user, Password: password, Insecure: true}, h.gnmi()).Targets(patient(s.t))
	assert.Error(s.t, err, "in plaintext")

	b, target := s.browser(), s.options.Targets[0].Name
	assert.Regexp(s.t, "^401 ", b.open(h.console("/api/v1/targets")))
	assert.NotContains(s.t, b.open(h.console("/targets")), target)
	b.logIn(h.console(""))
	assert.Contains(s.t, b.open(h.console("/targets")), target)
}

package console

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
	"github.com/lockstep-config/lockstep/internal/testkit/oidctest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/worker"
)

func TestLoginsUnderTLS(t *testing.T) {
	ca, issuer, o := certtest.NewCA(t), oidctest.Start(t), fabric(t, 1, 0)
	own := ca.Issue(t, "lockstep")
	o.Config += fmt.Sprintf("  certificates: {robot: {read_only: ['*']}}\n"+
		"  oidc: {issuer: %q, audience: %s, client_id: console, ca: %q, name_claim: email, groups: {netops: {read_write: ['*']}}}\n"+
		"tls: {cert: %q, key: %q, client_ca: %q, client_cert_optional: true}\n", issuer.URL, oidctest.Audience, issuer.CAFile, own.CertFile, own.KeyFile, ca.CertFile)
	bed := testbed.Start(t, o)
	require.True(t, strings.HasPrefix(bed.Addresses().Console, "https://"))
	roots := ca.Pool()
	issuerCA, err := os.ReadFile(issuer.CAFile)
	require.NoError(t, err)
	roots.AppendCertsFromPEM(issuerCA)
	visitor := func(t *testing.T, certificates ...tls.Certificate) client {
		c := as(t, bed, "")
		c.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, Certificates: certificates}}
		return c
	}
	const whoever = "GET /api/v1/targets"

	t.Run("certificates and tokens", func(t *testing.T) {
		robot := visitor(t, ca.Issue(t, "robot").TLS)
		assert.Contains(t, robot.get("/"), "robot")
		robot.expect(http.StatusForbidden, "POST /api/v1/transactions", setText("leaf1", banner, "x"))
		visitor(t, ca.Issue(t, "stranger").TLS).expect(http.StatusForbidden, whoever, "")
		visitor(t).expect(http.StatusOK, whoever, "", "Authorization", "Bearer "+issuer.Token(t, oidctest.Claims{"groups": "netops"}))
		visitor(t).expect(http.StatusUnauthorized, whoever, "", "Authorization", "Bearer "+issuer.Token(t, oidctest.Claims{"groups": "netops", "aud": "other"}))
	})

	t.Run("the code flow", func(t *testing.T) {
		c := visitor(t)
		assert.Contains(t, c.expect(http.StatusForbidden, "GET /login/oidc", "").text, "ann@example.net may not read any target")
		issuer.Visitor.Store(&oidctest.Claims{"groups": "netops", "nonce": "another"})
		assert.Contains(t, c.expect(http.StatusUnauthorized, "GET /login/oidc", "").text, "belongs to another login")
		assert.Contains(t, c.expect(http.StatusUnauthorized, "GET /login/callback?code=x&state=", "").text, "not begun in this browser")
		issuer.Visitor.Store(&oidctest.Claims{"groups": "netops"})
		a := c.expect(http.StatusOK, "GET /login/oidc?next=/targets", "")
		assert.Equal(t, "/targets", a.Request.URL.Path)
		assert.Regexp(t, `(?s)ann@example.net.*New change`, a.text)
		assert.Equal(t, "openid profile email", issuer.Asked.Load().Get("scope"))
		assert.Equal(t, bed.Addresses().Console+"/login/callback", issuer.Asked.Load().Get("redirect_uri"))
	})

	t.Run("a client with a secret, scopes and an address of its own", func(t *testing.T) {
		callback, secret := bed.Addresses().Console+"/login/callback?from=issuer", filepath.Join(bed.Dir, "client.secret")
		issuer.Secret.Store(new("s3cret"))
		require.NoError(t, os.WriteFile(secret, []byte("outdated\n"), 0o600))
		o.Config = strings.Replace(o.Config, "client_id: console,",
			fmt.Sprintf("client_id: console, client_secret_file: client.secret, scopes: [email, groups], redirect_url: %q,", callback), 1)
		bed.Configure(o)
		admin := visitor(t)
		admin.user = "alice"
		admin.expect(http.StatusOK, "POST /api/v1/reload", "")

		c := visitor(t)
		assert.Contains(t, c.expect(http.StatusUnauthorized, "GET /login/oidc", "").text, "the issuer gave no token")
		require.NoError(t, os.WriteFile(secret, []byte("s3cret\r\n"), 0o600))
		assert.Contains(t, c.get("/login/oidc"), "ann@example.net", "a new secret needs no reload")
		assert.Equal(t, "openid email groups", issuer.Asked.Load().Get("scope"))
		assert.Equal(t, callback, issuer.Asked.Load().Get("redirect_uri"))
		require.NoError(t, os.Remove(secret))
		assert.Contains(t, visitor(t).expect(http.StatusServiceUnavailable, "GET /login/oidc", "").text, "cannot read the client")
		assert.NotContains(t, bed.Log(), "s3cret")
	})

	t.Run("a password", func(t *testing.T) {
		c := visitor(t)
		for _, next := range []string{"//other.example", `/\other.example`, "https://other.example"} {
			a := c.expect(http.StatusOK, "POST /login", url.Values{"username": {"bob"}, "password": {passwordOf("bob")}, "next": {next}}.Encode())
			assert.Equal(t, "/", a.Request.Response.Header.Get("Location"))
			assert.Regexp(t, `^__Host-.*HttpOnly; Secure; SameSite=Lax`, a.Request.Response.Header.Get("Set-Cookie"))
		}
		cookie := c.expect(http.StatusOK, whoever, "").Request.Header.Get("Cookie")
		visitor(t).expect(http.StatusOK, whoever, "", "Cookie", cookie)
		c.expect(http.StatusOK, "POST /logout", "")
		visitor(t).expect(http.StatusUnauthorized, whoever, "", "Cookie", cookie)
	})

	t.Run("a session expires, even if its cookie is kept", func(t *testing.T) {
		o.Config = strings.NewReplacer("client_secret_file: client.secret,", "", "auth:\n", "auth:\n  session_lifetime: 1s\n").Replace(o.Config)
		bed.Configure(o)
		c := visitor(t)
		c.user = "alice"
		c.expect(http.StatusOK, "POST /api/v1/reload", "")

		c, began := visitor(t), time.Now()
		c.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
		cookie := c.expect(http.StatusSeeOther, "POST /login", url.Values{"username": {"bob"}, "password": {passwordOf("bob")}}.Encode()).Cookies()[0]
		testbed.Eventually(t, func() error {
			if a := visitor(t).call(whoever, "", "Cookie", cookie.Name+"="+cookie.Value); a.StatusCode != http.StatusUnauthorized {
				return errors.New(a.Status)
			}
			return nil
		})
		assert.GreaterOrEqual(t, time.Since(began), time.Second, "it was good until then")
	})
}

func TestListening(t *testing.T) {
	if taken, err := net.Listen("tcp", worker.DefaultConsoleListen); err == nil { // Otherwise another program has taken it.
		defer taken.Close()
	}
	o := fabric(t, 1, 0)
	o.Config = ""
	bed := testbed.New(t, o)
	serve := []string{"serve", "--config", bed.ConfigFile(), "--data", bed.Data(), "--listen", "127.0.0.1:0", "--http-listen", "", "--temporal-listen", "127.0.0.1:0", "--ui-listen", ""}
	for address, cause := range map[string]string{worker.DefaultConsoleListen: "is in use", "192.0.2.1:9341": "without TLS and authentication"} {
		r := testbed.Exec(t, nil, testbed.Binary(t), append(serve, "--console-listen", address)...)
		assert.Contains(t, r.Stderr, cause)
		assert.NotZero(t, r.Status)
	}

	cmd := exec.CommandContext(t.Context(), testbed.Binary(t), serve...)
	var log bytes.Buffer
	cmd.Env, cmd.Stderr = testbed.Environment(), &log
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	var address string
	_, err = fmt.Fscanf(stdout, "Lockstep is ready.\n Console %s\n", &address)
	require.NoError(t, err)
	assert.NotContains(t, address, worker.DefaultConsoleListen)
	page, err := http.Get(address)
	require.NoError(t, err)
	assert.Equal(t, http.StatusOK, page.StatusCode, "without authentication there is no login")
	require.NoError(t, errors.Join(page.Body.Close(), cmd.Process.Signal(os.Interrupt), cmd.Wait()))
	assert.Contains(t, log.String(), "has taken a free port")
}

package auth_test

import (
	"crypto/ed25519"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/certtest"
	"github.com/lockstep-config/lockstep/internal/config"
)

type claims map[string]any

// issuer is an OIDC provider on loopback.
type issuer struct {
	config config.OIDC
	key    ed25519.PrivateKey
	away   atomic.Bool
}

func encode(data []byte) string { return base64.RawURLEncoding.EncodeToString(data) }

func newIssuer(t *testing.T) *issuer {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	i, ca := &issuer{key: private}, certtest.NewCA(t)
	web := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case i.away.Load():
			w.WriteHeader(http.StatusServiceUnavailable)
		case r.URL.Path == "/keys":
			fmt.Fprintf(w, `{"keys": [{"kty": "OKP", "crv": "Ed25519", "x": %q}]}`, encode(public))
		default:
			fmt.Fprintf(w, `{"issuer": "https://%s", "jwks_uri": "https://%[1]s/keys", "id_token_signing_alg_values_supported": ["EdDSA"]}`, r.Host)
		}
	}))
	web.TLS = &tls.Config{Certificates: []tls.Certificate{ca.Issue(t, "issuer").TLS}}
	web.StartTLS()
	t.Cleanup(web.Close)
	i.config = config.OIDC{
		Issuer: web.URL, Audience: "lockstep", CA: ca.CertFile, NameClaim: "email",
		Users: map[string]config.Role{"ann@example.net": reader()}, Groups: map[string]config.Role{"netops": writer()},
	}
	return i
}

// bearer returns the headers for ann's token, with these claims written over hers.
func (i *issuer) bearer(t *testing.T, overrides claims) []string {
	all := claims{"iss": i.config.Issuer, "aud": "lockstep", "email": "ann@example.net", "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, overrides)
	payload, err := json.Marshal(all)
	require.NoError(t, err)
	signed := encode([]byte(`{"alg":"EdDSA"}`)) + "." + encode(payload)
	return []string{"authorization", "Bearer " + signed + "." + encode(ed25519.Sign(i.key, []byte(signed)))}
}

func TestTokens(t *testing.T) {
	i := newIssuer(t)
	c := serve(t, config.Security{Auth: &config.Auth{OIDC: i.config}}).dial(t, nil)
	for _, test := range []struct {
		claims       claims
		method, want string
	}{
		{nil, "Read", "ann@example.net"},
		{nil, "Write", denied},
		{claims{"groups": []string{"staff", "netops"}}, "Write", "ann@example.net"},
		{claims{"email": "bo@example.net", "groups": "netops"}, "Write", "bo@example.net"},
		{claims{"email": "bo@example.net"}, "Read", denied},
		{claims{"email": nil, "groups": "netops"}, "Read", unauthenticated},
		{claims{"email": "bo\n", "groups": "netops"}, "Read", unauthenticated},
		{claims{"email_verified": false}, "Read", unauthenticated},
		{claims{"aud": "another"}, "Read", unauthenticated},
		{claims{"iss": "https://example.net"}, "Read", unauthenticated},
		{claims{"exp": time.Now().Add(-time.Minute).Unix()}, "Read", unauthenticated},
	} {
		assert.Equal(t, test.want, c.with(i.bearer(t, test.claims)...).call(test.method), test.claims)
	}
	assert.Equal(t, unauthenticated, c.with(newIssuer(t).bearer(t, claims{"iss": i.config.Issuer})...).call("Read"))
	assert.Equal(t, unauthenticated, c.with("authorization", "Bearer nonsense").call("Read"))
}

func TestAStreamEndsWithItsToken(t *testing.T) {
	t.Parallel()
	i := newIssuer(t)
	c := serve(t, config.Security{Auth: &config.Auth{OIDC: i.config}}).dial(t, nil)
	next := c.with(i.bearer(t, claims{"exp": time.Now().Add(4 * time.Second).Unix()})...).open("Stream")
	require.Equal(t, "ann@example.net", next())
	assert.Equal(t, unauthenticated, next())
}

func TestAnIssuerThatIsAwayStopsOnlyTokens(t *testing.T) {
	t.Parallel()
	i := newIssuer(t)
	i.away.Store(true)
	security := users(t, map[string]config.Role{"alice": reader()})
	security.Auth.OIDC = i.config
	ann := serve(t, security).dial(t, nil).with(i.bearer(t, nil)...)
	assert.Equal(t, unavailable, ann.call("Read"))
	assert.Equal(t, "alice", ann.as("alice").call("Read"))

	i.away.Store(false)
	assert.Eventually(t, func() bool { return ann.call("Read") == "ann@example.net" }, time.Minute, 50*time.Millisecond)
}

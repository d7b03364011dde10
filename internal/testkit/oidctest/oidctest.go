// Package oidctest runs an OIDC provider on loopback, for tests.
package oidctest

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
)

// Audience is the one that tokens are for.
const Audience = "lockstep"

// Claims are a token's.
type Claims map[string]any

// Issuer is a provider with a private authority.
type Issuer struct {
	URL, CAFile string
	// Away makes it answer every request with an error.
	Away atomic.Bool

	// Visitor holds the claims of whoever logs in through the code flow, written over those of Token.
	Visitor atomic.Pointer[Claims]

	// Secret, once it is set, is what a client must present to get a token.
	Secret atomic.Pointer[string]
	// Asked holds the query of the latest login through the code flow.
	Asked atomic.Pointer[url.Values]

	codes sync.Map // the query that each code was given for
	key   atomic.Pointer[ed25519.PrivateKey]
}

// Rotate withdraws the issuer's key, and gives it a new one.
func (i *Issuer) Rotate(t *testing.T) {
	_, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	i.key.Store(&private)
}

func encode(data []byte) string { return base64.RawURLEncoding.EncodeToString(data) }

// Start runs an issuer until the test ends.
func Start(t *testing.T) *Issuer {
	ca := certtest.NewCA(t)
	i := &Issuer{CAFile: ca.CertFile}
	i.Rotate(t)
	web := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case i.Away.Load():
			w.WriteHeader(http.StatusServiceUnavailable)
		case r.URL.Path == "/keys":
			_, _ = fmt.Fprintf(w, `{"keys": [{"kty": "OKP", "crv": "Ed25519", "x": %q}]}`, encode(i.key.Load().Public().(ed25519.PublicKey)))
		case r.URL.Path == "/authorize":
			i.authorize(w, r)
		case r.URL.Path == "/token":
			i.exchange(t, w, r)
		default:
			_, _ = fmt.Fprintf(w, `{"issuer": "https://%s", "jwks_uri": "https://%[1]s/keys", "id_token_signing_alg_values_supported": ["EdDSA"],
				"authorization_endpoint": "https://%[1]s/authorize", "token_endpoint": "https://%[1]s/token"}`, r.Host)
		}
	}))
	web.TLS = &tls.Config{Certificates: []tls.Certificate{ca.Issue(t, "issuer").TLS}}
	web.StartTLS()
	t.Cleanup(web.Close)
	i.URL = web.URL
	return i
}

// authorize takes the visitor for logged in, and sends the browser back with a code.
func (i *Issuer) authorize(w http.ResponseWriter, r *http.Request) {
	query, code := r.URL.Query(), rand.Text()
	i.codes.Store(code, query)
	i.Asked.Store(&query)
	back := query.Get("redirect_uri") + "?"
	if strings.Count(back, "?") > 1 {
		back = query.Get("redirect_uri") + "&"
	}
	http.Redirect(w, r, back+url.Values{"code": {code}, "state": {query.Get("state")}}.Encode(), http.StatusFound)
}

// exchange gives a token for a code once, and only with the verifier of its challenge.
func (i *Issuer) exchange(t *testing.T, w http.ResponseWriter, r *http.Request) {
	if _, given, _ := r.BasicAuth(); i.Secret.Load() != nil && *i.Secret.Load() != cmp.Or(given, r.FormValue("client_secret")) {
		http.Error(w, `{"error": "invalid_client"}`, http.StatusUnauthorized)
		return
	}
	stored, _ := i.codes.LoadAndDelete(r.FormValue("code"))
	asked, _ := stored.(url.Values)
	challenge := sha256.Sum256([]byte(r.FormValue("code_verifier")))
	if asked.Get("code_challenge_method") != "S256" || asked.Get("code_challenge") != encode(challenge[:]) || asked.Get("redirect_uri") != r.FormValue("redirect_uri") {
		http.Error(w, `{"error": "invalid_grant"}`, http.StatusBadRequest)
		return
	}
	claims := Claims{"aud": asked.Get("client_id"), "nonce": asked.Get("nonce")}
	if visitor := i.Visitor.Load(); visitor != nil {
		maps.Copy(claims, *visitor)
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = fmt.Fprintf(w, `{"access_token": "unused", "token_type": "Bearer", "id_token": %q}`, i.Token(t, claims))
}

// Token returns an hour's token for the email ann@example.net, with these claims written over hers.
func (i *Issuer) Token(t *testing.T, overrides Claims) string {
	all := Claims{"iss": i.URL, "aud": Audience, "email": "ann@example.net", "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, overrides)
	payload, err := json.Marshal(all)
	require.NoError(t, err)
	signed := encode([]byte(`{"alg":"EdDSA"}`)) + "." + encode(payload)
	return signed + "." + encode(ed25519.Sign(*i.key.Load(), []byte(signed)))
}

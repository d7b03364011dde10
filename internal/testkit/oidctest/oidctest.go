// Package oidctest runs an OIDC provider on loopback, for tests.
package oidctest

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

	key atomic.Pointer[ed25519.PrivateKey]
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
		default:
			_, _ = fmt.Fprintf(w, `{"issuer": "https://%s", "jwks_uri": "https://%[1]s/keys", "id_token_signing_alg_values_supported": ["EdDSA"]}`, r.Host)
		}
	}))
	web.TLS = &tls.Config{Certificates: []tls.Certificate{ca.Issue(t, "issuer").TLS}}
	web.StartTLS()
	t.Cleanup(web.Close)
	i.URL = web.URL
	return i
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

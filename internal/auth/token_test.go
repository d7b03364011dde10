package auth_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/testkit/oidctest"
)

type claims = oidctest.Claims

type issuer struct {
	*oidctest.Issuer
	config config.OIDC
}

func newIssuer(t *testing.T) issuer {
	i := oidctest.Start(t)
	return issuer{i, config.OIDC{
		Issuer: i.URL, Audience: oidctest.Audience, CA: i.CAFile, NameClaim: "email",
		Users: map[string]config.Role{"ann@example.net": reader()}, Groups: map[string]config.Role{"netops": writer()},
	}}
}

func (i issuer) bearer(t *testing.T, overrides claims) []string {
	return []string{"authorization", "Bearer " + i.Token(t, overrides)}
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
	i.Away.Store(true)
	security := users(t, map[string]config.Role{"alice": reader()})
	security.Auth.OIDC = i.config
	ann := serve(t, security).dial(t, nil).with(i.bearer(t, nil)...)
	assert.Equal(t, unavailable, ann.call("Read"))
	assert.Equal(t, "alice", ann.as("alice").call("Read"))

	i.Away.Store(false)
	assert.Eventually(t, func() bool { return ann.call("Read") == "ann@example.net" }, time.Minute, 50*time.Millisecond)
}

func TestAWithdrawnKeyIsTrustedForAMinuteAtMost(t *testing.T) {
	i := newIssuer(t)
	s := serve(t, config.Security{Auth: &config.Auth{OIDC: i.config}})
	old := s.dial(t, nil).with(i.bearer(t, nil)...)
	require.Equal(t, "ann@example.net", old.call("Read"))
	i.Rotate(t)
	s.AgeKeys(time.Minute)
	assert.Equal(t, unauthenticated, old.call("Read"))

	i.Rotate(t)
	assert.Equal(t, "ann@example.net", old.with(i.bearer(t, nil)...).call("Read"), "a new key counts at once")
}

func TestAnIssuerThatFailsIsNoBadToken(t *testing.T) {
	i := newIssuer(t)
	s := serve(t, config.Security{Auth: &config.Auth{OIDC: i.config}})
	old := s.dial(t, nil).with(i.bearer(t, nil)...)
	require.Equal(t, "ann@example.net", old.call("Read"))
	i.Away.Store(true)
	i.Rotate(t)
	assert.Equal(t, unavailable, old.with(i.bearer(t, nil)...).call("Read"))
	assert.Equal(t, unauthenticated, old.with(i.bearer(t, claims{"aud": "another"})...).call("Read"))
	s.AgeKeys(10 * time.Minute)
	assert.Equal(t, "ann@example.net", old.call("Read"), "the last keys bridge a short absence")
	s.AgeKeys(5 * time.Minute)
	assert.Equal(t, unavailable, old.call("Read"))
}

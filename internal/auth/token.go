package auth

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

// tokens checks OIDC bearer tokens.
type tokens struct {
	config.OIDC
	keys *keyring
}

func newTokens(o config.OIDC, log *slog.Logger) (*tokens, error) {
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: time.Minute, TLSClientConfig: &tls.Config{}}
	if o.CA != "" {
		pem, err := os.ReadFile(o.CA)
		if err == nil {
			transport.TLSClientConfig.RootCAs, err = certPool(o.CA, pem)
		}
		if err != nil {
			return nil, fmt.Errorf("oidc: %w", err)
		}
	}
	return &tokens{OIDC: o, keys: newKeyring(o.Issuer, transport, log)}, nil
}

// signature is the check of one token's signature. It keeps the error, which the verifier passes on only as text.
type signature struct {
	keys *keyring
	err  error
}

func (s *signature) VerifySignature(ctx context.Context, token string) (payload []byte, err error) {
	payload, s.err = s.keys.verify(ctx, token)
	return payload, s.err
}

func (t *tokens) verify(ctx context.Context, raw string) (identity, error) {
	b, err := t.bearer(ctx, raw, t.Audience)
	if err != nil {
		return identity{}, err
	}
	return identity{NewCaller(b.name, t.role(b.name, b.groups)), b.token.Expiry}, nil
}

// bearer is who a valid token names.
type bearer struct {
	name   string
	groups []string
	token  *oidc.IDToken
}

func (t *tokens) bearer(ctx context.Context, raw, audience string) (bearer, error) {
	signed := &signature{keys: t.keys}
	token, err := oidc.NewVerifier(t.Issuer, signed, &oidc.Config{ClientID: audience, SupportedSigningAlgs: []string{
		oidc.RS256, oidc.RS384, oidc.RS512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.ES256, oidc.ES384, oidc.ES512, oidc.EdDSA,
	}}).Verify(ctx, raw)
	if failure.Unavailable.Is(signed.err) {
		return bearer{}, signed.err
	}
	var claims map[string]json.RawMessage
	if err == nil {
		err = token.Claims(&claims)
	}
	if err != nil {
		return bearer{}, failure.Unauthenticated.Errorf("the token is not valid: %w", err)
	}
	claim := cmp.Or(t.NameClaim, "sub")
	names := texts(claims[claim])
	if len(names) != 1 || names[0] == "" {
		return bearer{}, failure.Unauthenticated.Errorf("the token has no %s claim to name the caller", claim)
	}
	if verified := string(claims["email_verified"]); claim == "email" && (verified == "false" || verified == `"false"`) {
		return bearer{}, failure.Unauthenticated.Errorf("the issuer has not verified the token's email address")
	}
	return bearer{name: names[0], groups: texts(claims[cmp.Or(t.GroupsClaim, "groups")]), token: token}, nil
}

// role joins what the user and the groups are given. Secrets are hidden if any of them says so.
func (t *tokens) role(name string, groups []string) (joined config.Role) {
	add := func(r config.Role) {
		joined.ReadOnly, joined.ReadWrite = append(joined.ReadOnly, r.ReadOnly...), append(joined.ReadWrite, r.ReadWrite...)
		joined.HideSecrets = joined.HideSecrets || r.HideSecrets
	}
	add(t.Users[name])
	for _, group := range groups {
		add(t.Groups[group])
	}
	return joined
}

// texts reads a claim that is a string or a list of strings. Any other claim has none.
func texts(claim json.RawMessage) []string {
	var one string
	if json.Unmarshal(claim, &one) == nil {
		return []string{one}
	}
	var many []string
	if json.Unmarshal(claim, &many) == nil {
		return many
	}
	return nil
}

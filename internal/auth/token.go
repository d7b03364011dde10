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
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

const (
	issuerTimeout = 10 * time.Second
	issuerPause   = time.Second // between attempts to reach an issuer that is away
)

// tokens checks OIDC bearer tokens. It first contacts the issuer when a token arrives,
// so that Lockstep starts, and passwords work, while the issuer is away.
type tokens struct {
	config.OIDC
	client *http.Client
	log    *slog.Logger

	mu       sync.Mutex
	verifier *oidc.IDTokenVerifier
	failed   time.Time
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
	return &tokens{OIDC: o, client: &http.Client{Transport: transport, Timeout: issuerTimeout}, log: log}, nil
}

func (t *tokens) discover(ctx context.Context) (*oidc.IDTokenVerifier, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.verifier == nil && time.Since(t.failed) > issuerPause {
		// Others wait for this attempt, so it does not end with the call that made it.
		if provider, err := oidc.NewProvider(oidc.ClientContext(context.WithoutCancel(ctx), t.client), t.Issuer); err != nil {
			t.failed = time.Now()
			t.log.Warn("cannot reach the OIDC issuer", "issuer", t.Issuer, "error", err)
		} else {
			t.verifier = provider.Verifier(&oidc.Config{ClientID: t.Audience})
		}
	}
	if t.verifier == nil {
		return nil, failure.Unavailable.Errorf("cannot check the token: its issuer does not answer; the server's log says why")
	}
	return t.verifier, nil
}

func (t *tokens) verify(ctx context.Context, raw string) (identity, error) {
	verifier, err := t.discover(ctx)
	if err != nil {
		return identity{}, err
	}
	var claims map[string]json.RawMessage
	token, err := verifier.Verify(ctx, raw)
	if err == nil {
		err = token.Claims(&claims)
	}
	if err != nil {
		return identity{}, failure.Unauthenticated.Errorf("the token is not valid: %w", err)
	}
	claim := cmp.Or(t.NameClaim, "sub")
	names := texts(claims[claim])
	if len(names) != 1 || names[0] == "" {
		return identity{}, failure.Unauthenticated.Errorf("the token has no %s claim to name the caller", claim)
	}
	if verified := string(claims["email_verified"]); claim == "email" && (verified == "false" || verified == `"false"`) {
		return identity{}, failure.Unauthenticated.Errorf("the issuer has not verified the token's email address")
	}
	return identity{NewCaller(names[0], t.role(names[0], texts(claims[cmp.Or(t.GroupsClaim, "groups")]))), token.Expiry}, nil
}

// role joins what the user and the groups are given.
func (t *tokens) role(name string, groups []string) (joined config.Role) {
	add := func(r config.Role) {
		joined.ReadOnly, joined.ReadWrite = append(joined.ReadOnly, r.ReadOnly...), append(joined.ReadWrite, r.ReadWrite...)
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

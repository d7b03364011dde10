package auth

import (
	"cmp"
	"context"
	"crypto/rand"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Flow is one run of OIDC's code flow with PKCE. The browser keeps it in a cookie, so it can end on another node.
type Flow struct{ State, Nonce, Verifier string }

// NewFlow returns one that nobody can guess.
func NewFlow() Flow {
	return Flow{State: rand.Text(), Nonce: rand.Text(), Verifier: oauth2.GenerateVerifier()}
}

// client asks the issuer for its endpoints.
func (g *Guard) client(ctx context.Context, p *policy, callback string) (*oauth2.Config, error) {
	t := p.tokens
	if t == nil {
		return nil, failure.NotFound.Errorf("this server has no OIDC issuer")
	}
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, t.keys.client), t.Issuer)
	if err != nil {
		g.log.Warn("cannot reach the OIDC issuer", "issuer", t.Issuer, "error", err)
		return nil, failure.Unavailable.Errorf("the issuer does not answer; the server's log says why")
	}
	c := &oauth2.Config{
		ClientID: cmp.Or(t.ClientID, t.Audience), Endpoint: provider.Endpoint(), RedirectURL: cmp.Or(t.RedirectURL, callback),
		Scopes: append([]string{oidc.ScopeOpenID}, t.Scopes...),
	}
	if t.Scopes == nil {
		c.Scopes = append(c.Scopes, "profile", "email")
	}
	if t.ClientSecretFile == "" {
		c.Endpoint.AuthStyle = oauth2.AuthStyleInParams
	} else if c.ClientSecret, err = document.ReadSecret(t.ClientSecretFile); err != nil {
		g.log.Warn("cannot read the OIDC client's secret", "error", err)
		return nil, failure.Unavailable.Errorf("cannot read the client's secret; the server's log says why")
	}
	return c, nil
}

// BeginFlow returns the issuer's page that logs a person in, and then sends the browser to callback.
func (g *Guard) BeginFlow(ctx context.Context, f Flow, callback string) (string, error) {
	c, err := g.client(ctx, g.policy.Load(), callback)
	if err != nil {
		return "", err
	}
	return c.AuthCodeURL(f.State, oidc.Nonce(f.Nonce), oauth2.S256ChallengeOption(f.Verifier)), nil
}

// EndFlow takes the state and the code that the browser has brought back, and begins a session.
func (g *Guard) EndFlow(ctx context.Context, f Flow, callback, state, code string) (Session, error) {
	if f.State == "" || f.State != state {
		return Session{}, failure.Unauthenticated.Errorf("this login was not begun in this browser, or took too long; try again")
	}
	p := g.policy.Load()
	c, err := g.client(ctx, p, callback)
	if err != nil {
		return Session{}, err
	}
	answer, err := c.Exchange(oidc.ClientContext(ctx, p.tokens.keys.client), code, oauth2.VerifierOption(f.Verifier))
	if err != nil {
		g.log.Warn("the OIDC issuer gave no token for a login", "error", err)
		return Session{}, failure.Unauthenticated.Errorf("the issuer gave no token; the server's log says why")
	}
	raw, _ := answer.Extra("id_token").(string) // Without one, the check fails.
	b, err := p.tokens.bearer(ctx, raw, c.ClientID)
	if err != nil {
		return Session{}, err
	}
	if b.token.Nonce != f.Nonce {
		return Session{}, failure.Unauthenticated.Errorf("the token belongs to another login")
	}
	return g.begin(ctx, p, NewCaller(b.name, p.tokens.role(b.name, b.groups)), store.Login{Name: b.name, Issuer: p.tokens.Issuer, Groups: b.groups})
}

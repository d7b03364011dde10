package auth

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/http"
	"time"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/store"
)

const defaultSessionLifetime = 8 * time.Hour

// Session is a login to the console. Only the browser has its token: the store keeps a digest.
type Session struct {
	Token   string
	Expires time.Time
}

// SessionCookie names the cookie that holds a session's token. Under TLS, its prefix has the browser keep other hosts from setting it.
func SessionCookie(r *http.Request) string {
	if r.TLS != nil {
		return "__Host-lockstep"
	}
	return "lockstep"
}

// KeepSessions has sessions kept in the store, where every node finds them. Call it before serving.
func (g *Guard) KeepSessions(st *store.Store) { g.sessions = st }

// Logins says how a person can log in.
type Logins struct{ Password, OIDC bool }

// Logins returns the ways that the settings in force offer.
func (g *Guard) Logins() Logins {
	p := g.policy.Load()
	return Logins{Password: p.passwords != nil, OIDC: p.tokens != nil}
}

// LogIn begins a session for a user with a password.
func (g *Guard) LogIn(ctx context.Context, name, password string) (Session, error) {
	p := g.policy.Load()
	if p.passwords == nil {
		return Session{}, failure.Unauthenticated.Errorf("this server has no users with passwords")
	}
	caller, err := p.passwords.verify(ctx, name, password)
	if err != nil {
		return Session{}, err
	}
	return g.begin(ctx, p, caller, store.Login{Name: name, Proof: digestOf(p.Auth.Users[name].PasswordHash)})
}

func (g *Guard) begin(ctx context.Context, p *policy, caller Caller, login store.Login) (Session, error) {
	if err := caller.Require(Read); err != nil {
		return Session{}, err
	}
	s := Session{Token: rand.Text(), Expires: time.Now().Add(cmp.Or(p.Auth.SessionLifetime, defaultSessionLifetime))}
	login.Expires = s.Expires
	return s, g.sessions.AddLogin(ctx, digestOf(s.Token), login)
}

// LogOut ends a session on every node.
func (g *Guard) LogOut(ctx context.Context, token string) error {
	return g.sessions.RemoveLogin(ctx, digestOf(token))
}

func digestOf(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) }

// resume returns a session's caller, with the role that the settings give now. A new password or issuer ends the session.
func (p *policy) resume(ctx context.Context, sessions *store.Store, token string) (identity, error) {
	login, err := sessions.Login(ctx, digestOf(token))
	if err != nil {
		return identity{}, err
	}
	user, listed := p.Auth.Users[login.Name]
	switch {
	case time.Now().After(login.Expires):
	case login.Issuer == "" && listed && login.Proof == digestOf(user.PasswordHash):
		return identity{NewCaller(login.Name, user.Role), login.Expires}, nil
	case login.Issuer != "" && login.Issuer == p.Auth.OIDC.Issuer:
		return identity{NewCaller(login.Name, p.tokens.role(login.Name, login.Groups)), login.Expires}, nil
	}
	return identity{}, failure.Unauthenticated.Errorf("the session has ended; log in again")
}

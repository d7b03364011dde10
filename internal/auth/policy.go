package auth

import (
	"context"
	"crypto/x509"
	"log/slog"
	"slices"
	"strings"
	"time"
	"unicode"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/store"
)

// policy is one version of the settings, ready for use.
type policy struct {
	config.Security
	certificates *certificates // each of these three is nil when it is not configured
	passwords    *passwords
	tokens       *tokens
	replaced     chan struct{}
}

// identity is a caller, for as long as the proof is valid.
type identity struct {
	Caller
	expires time.Time // zero for a password
}

func (id identity) expired() bool { return !id.expires.IsZero() && time.Now().After(id.expires) }

func errExpired() error {
	return failure.Unauthenticated.Errorf("the token or certificate has expired")
}

func newPolicy(s config.Security, log *slog.Logger) (p *policy, err error) {
	p = &policy{Security: s, replaced: make(chan struct{})}
	if s.TLS.Cert != "" {
		p.certificates, err = newCertificates(s.TLS, log)
	}
	if err == nil && s.Auth != nil && s.Auth.OIDC.Issuer != "" {
		p.tokens, err = newTokens(s.Auth.OIDC, log)
	}
	if err != nil {
		return nil, failure.Invalid.Errorf("%w", err)
	}
	if s.Auth != nil && len(s.Auth.Users) > 0 {
		p.passwords = newPasswords(s.Auth.Users)
	}
	return p, nil
}

func (p *policy) identify(ctx context.Context, sessions *store.Store) (identity, error) {
	id, err := p.prove(ctx, sessions)
	switch {
	case err != nil:
		return identity{}, err
	case id.expired():
		return identity{}, errExpired()
	case strings.ContainsFunc(id.Name, unicode.IsControl):
		return identity{}, failure.Unauthenticated.Errorf("the name %q has control characters", id.Name)
	}
	return id, nil
}

// prove takes the first proof that the call offers and the server knows: a token, a password, a session, a certificate.
// A wrong one is an error, and does not fall through to the next.
func (p *policy) prove(ctx context.Context, sessions *store.Store) (identity, error) {
	scheme, token, _ := strings.Cut(header(ctx, "authorization"), " ")
	if p.tokens != nil && strings.EqualFold(scheme, "bearer") {
		return p.tokens.verify(ctx, token)
	}
	if password := header(ctx, "password"); p.passwords != nil && password != "" {
		caller, err := p.passwords.verify(ctx, header(ctx, "username"), password)
		return identity{Caller: caller}, err
	}
	if session := localHeader(ctx, sessionKey); p.Auth != nil && session != "" {
		return p.resume(ctx, sessions, session)
	}
	certificate := verifiedCertificate(ctx)
	switch {
	case p.Auth == nil && certificate == nil:
		return identity{Caller: System(Anonymous)}, nil
	case p.Auth == nil:
		return identity{System(append(namesOf(certificate), Anonymous)[0]), certificate.NotAfter}, nil
	case certificate == nil || len(p.Auth.Certificates) == 0:
		return identity{}, failure.Unauthenticated.Errorf("this server needs %s", p.proofs())
	}
	names := namesOf(certificate)
	for _, name := range names {
		if role, listed := p.Auth.Certificates[name]; listed {
			return identity{NewCaller(name, role), certificate.NotAfter}, nil
		}
	}
	return identity{}, failure.Denied.Errorf("none of the client certificate's names %q is under auth.certificates", names)
}

func (p *policy) proofs() string {
	var proofs []string
	if p.passwords != nil {
		proofs = append(proofs, "a username and password")
	}
	if p.tokens != nil {
		proofs = append(proofs, "a bearer token")
	}
	if len(p.Auth.Certificates) > 0 {
		proofs = append(proofs, "a client certificate")
	}
	return strings.Join(proofs, ", or ")
}

func header(ctx context.Context, key string) string {
	if values := metadata.ValueFromIncomingContext(ctx, key); len(values) > 0 {
		return values[0]
	}
	return ""
}

func verifiedCertificate(ctx context.Context) *x509.Certificate {
	if raw := localHeader(ctx, certificateKey); raw != "" {
		certificate, _ := x509.ParseCertificate([]byte(raw)) // The HTTP listener's handshake has parsed and verified it.
		return certificate
	}
	if client, ok := peer.FromContext(ctx); ok {
		if info, ok := client.AuthInfo.(credentials.TLSInfo); ok && len(info.State.VerifiedChains) > 0 {
			return info.State.VerifiedChains[0][0]
		}
	}
	return nil
}

func namesOf(c *x509.Certificate) []string {
	names := slices.Concat([]string{c.Subject.CommonName}, c.DNSNames, c.EmailAddresses)
	for _, uri := range c.URIs {
		names = append(names, uri.String())
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" })
}

package config

import (
	"errors"
	"maps"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/lockstep-config/lockstep/internal/data/document"
)

// Security says how clients connect, and what they may do. The zero value is plaintext and open to all.
type Security struct {
	TLS  TLS
	Auth *Auth // nil: everybody who can connect is an administrator
}

// TLS holds the PEM files of the gNMI listener and the console. Without Cert it is plaintext.
type TLS struct {
	Cert     string `yaml:"cert" empty:"name a file, or leave the key out"`
	Key      string `yaml:"key" empty:"name a file, or leave the key out"`
	ClientCA string `yaml:"client_ca" empty:"name a file, or leave the key out"` // turns mutual TLS on
	// ClientCertOptional lets in a client without a certificate, to show a password or a token instead.
	ClientCertOptional bool `yaml:"client_cert_optional"`
}

// Auth lists the callers. Each way of proving a name has names of its own, so that a certificate
// or a token cannot pass for a user with a password.
type Auth struct {
	Users        map[string]User `yaml:"users"`
	Certificates map[string]Role `yaml:"certificates"` // by common name or subject alternative name
	OIDC         OIDC            `yaml:"oidc"`
	// SessionLifetime is how long a login to the console lasts. Zero means 8 hours.
	SessionLifetime time.Duration `yaml:"session_lifetime"`
}

// Role gives access to targets. Each entry is a pattern of names, in which * stands for any text, or a Selector.
type Role struct {
	ReadOnly  []string `yaml:"read_only"`
	ReadWrite []string `yaml:"read_write"`
	// HideSecrets keeps the values of secret leaves from the caller.
	HideSecrets bool `yaml:"hide_secrets" empty:"write true or false, or leave the key out"`
}

// SelectsByLabel reports whether an entry of a role is a Selector. No target's name has these characters.
func SelectsByLabel(entry string) bool { return strings.ContainsAny(entry, "=,") }

func (r Role) check(section document.Node) error {
	check := func(key string, entries []string) error {
		for _, entry := range entries {
			if _, err := ParseSelector(entry); err != nil && SelectsByLabel(entry) {
				return section.Near(key).Errorf("%s: %w", key, err)
			}
		}
		return nil
	}
	return errors.Join(check("read_only", r.ReadOnly), check("read_write", r.ReadWrite))
}

func checkRoles(section document.Node, roles map[string]Role) (err error) {
	for _, name := range slices.Sorted(maps.Keys(roles)) {
		err = errors.Join(err, roles[name].check(section.Near(name)))
	}
	return err
}

// User is a caller with a password.
type User struct {
	PasswordHash string `yaml:"password_hash"` // bcrypt
	Role
}

// OIDC accepts the tokens of one issuer. Without Issuer it accepts none.
type OIDC struct {
	Issuer      string          `yaml:"issuer"`
	Audience    string          `yaml:"audience"`
	CA          string          `yaml:"ca" empty:"name a file, or leave the key out"` // file; empty means the system's roots
	NameClaim   string          `yaml:"name_claim"`                                   // empty means "sub"
	GroupsClaim string          `yaml:"groups_claim"`                                 // empty means "groups"
	Users       map[string]Role `yaml:"users"`
	Groups      map[string]Role `yaml:"groups"`

	// The rest is for logins to the console.
	ClientID         string   `yaml:"client_id"`                                                    // empty means Audience
	ClientSecretFile string   `yaml:"client_secret_file" empty:"name a file, or leave the key out"` // empty for a public client
	Scopes           []string `yaml:"scopes"`                                                       // besides openid; nil means profile and email
	RedirectURL      string   `yaml:"redirect_url"`                                                 // empty means /login/callback at the address that the browser uses
}

// Secured reports whether every client uses TLS and has to prove who it is.
func (s Security) Secured() bool {
	return s.TLS.Cert != "" && (s.Auth != nil || s.TLS.ClientCA != "" && !s.TLS.ClientCertOptional)
}

// IsLoopback reports whether a host name or IP address stays on this machine. It asks no resolver.
func IsLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

func (l *loader) security(tls, auth document.Node) error {
	t := &l.config.Security.TLS
	if err := l.Decode(tls, t); err != nil {
		return err
	}
	switch {
	case t.Cert == "" && *t != TLS{}:
		return tls.Errorf("tls needs the server's own cert and key")
	case t.ClientCertOptional && (t.ClientCA == "" || !auth.IsPresent()):
		return tls.Near("client_cert_optional").Errorf("client_cert_optional needs client_ca, and an auth section for the clients without a certificate")
	}
	return errors.Join(l.keyPair(tls, &t.Cert, &t.Key), l.locate(tls, "client_ca", &t.ClientCA), l.auth(auth))
}

func (l *loader) auth(section document.Node) error {
	if !section.IsPresent() {
		return nil
	}
	a := new(Auth)
	l.config.Security.Auth = a
	if err := l.Decode(section, a); err != nil {
		return err
	}
	// Taking an empty section for none would let everybody in when the last user is commented out.
	if len(a.Users)+len(a.Certificates)+len(a.OIDC.Users)+len(a.OIDC.Groups) == 0 {
		return section.Errorf("auth names nobody: add users, certificates, or oidc with users or groups; or remove it to let everybody in")
	}
	if len(a.Certificates) > 0 && l.config.Security.TLS.ClientCA == "" {
		return section.Near("certificates").Errorf("certificates need client_ca under tls")
	}
	if a.SessionLifetime < 0 {
		return section.Near("session_lifetime").Errorf("session_lifetime is negative")
	}
	users := map[string]Role{}
	for name, user := range a.Users {
		users[name] = user.Role
		if _, err := bcrypt.Cost([]byte(user.PasswordHash)); err != nil {
			return section.Near("users", name, "password_hash").Errorf(`user %s needs a bcrypt password_hash; "lockstep hash-password" makes one`, name)
		}
	}
	return errors.Join(
		checkRoles(section.Near("users"), users), checkRoles(section.Near("certificates"), a.Certificates),
		checkRoles(section.Near("oidc", "users"), a.OIDC.Users), checkRoles(section.Near("oidc", "groups"), a.OIDC.Groups),
		l.oidc(section.Near("oidc"), &a.OIDC),
	)
}

func (l *loader) oidc(section document.Node, o *OIDC) error {
	if o.Issuer == "" && len(o.Users)+len(o.Groups) == 0 {
		return nil
	}
	if o.Issuer == "" || o.Audience == "" {
		return section.Errorf("oidc needs an issuer and an audience")
	}
	issuer, err := url.Parse(o.Issuer)
	if err != nil || issuer.Scheme != "https" && (issuer.Scheme != "http" || !IsLoopback(issuer.Hostname())) {
		return section.Near("issuer").Errorf("issuer %q must be an https:// URL", o.Issuer)
	}
	return errors.Join(l.locate(section, "ca", &o.CA), l.locate(section, "client_secret_file", &o.ClientSecretFile))
}

package config

import (
	"errors"
	"net"
	"strconv"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
)

func isHostPort(address string) bool {
	host, port, _ := net.SplitHostPort(address)
	number, err := strconv.ParseUint(port, 10, 16)
	return err == nil && number != 0 && host != "" && !strings.ContainsAny(host, " /")
}

// transport reads the protocol, and how a connection is secured. The defaults may provide for both protocols.
func (l *loader) transport(e *profile.Endpoint, y layer) error {
	if err := l.Decode(y.Protocol, &e.Protocol); err != nil {
		return err
	}
	switch own := y.Address != ""; {
	case own && e.Protocol == profile.GNMI && !y.SSH.IsEmptySection():
		return y.SSH.Errorf(`ssh would be ignored, since gNMI does not use it; add "protocol: netconf", or remove it`)
	case own && e.Protocol == profile.NETCONF && !y.TLS.IsEmptySection():
		return y.TLS.Errorf("tls would be ignored, since NETCONF runs over SSH; use ssh instead")
	}
	return errors.Join(l.ssh(&e.SSH, y.SSH), l.tls(e, y))
}

// ssh lets a target's own way to check the host key override that of the defaults.
func (l *loader) ssh(s *profile.SSH, node document.Node) error {
	var own profile.SSH
	if err := l.Decode(node, &own); err != nil {
		return err
	}
	checks := own.KnownHosts != "" || own.Fingerprint != ""
	switch {
	case checks && own.SkipVerify:
		return node.Near("skip_verify").Errorf("skip_verify accepts any host key, so known_hosts and fingerprint would be ignored; remove one or the other")
	case checks || own.SkipVerify:
		s.KnownHosts, s.Fingerprint, s.SkipVerify = "", "", false
	}
	return errors.Join(l.Decode(node, s), l.locate(node, "key_file", &s.KeyFile), l.locate(node, "known_hosts", &s.KnownHosts))
}

// tls lets a target's own insecure or tls override the other one in the defaults.
func (l *loader) tls(e *profile.Endpoint, y layer) error {
	secure := !y.TLS.IsEmptySection()
	e.Insecure = e.Insecure && !secure
	if err := errors.Join(l.Decode(y.Insecure, &e.Insecure), l.Decode(y.TLS, &e.TLS)); err != nil {
		return err
	}
	switch {
	case e.Insecure && secure:
		return y.Insecure.Errorf("insecure means plaintext, so tls would be ignored; remove one of them")
	case e.Insecure:
		e.TLS = profile.TLS{}
	case secure:
		return errors.Join(l.locate(y.TLS, "ca", &e.TLS.CA), l.keyPair(y.TLS, &e.TLS.Cert, &e.TLS.Key))
	}
	return nil
}

func (l *loader) password(e *profile.Endpoint, y layer) error {
	if y.PasswordFile.IsEmpty() {
		return l.Decode(y.Password, &e.Password)
	}
	if !y.Password.IsEmpty() {
		return y.PasswordFile.Errorf("give password or password_file, not both")
	}
	var file string
	if err := l.Decode(y.PasswordFile, &file); err != nil {
		return err
	}
	if err := l.locate(y.PasswordFile, "password_file", &file); err != nil {
		return err
	}
	password, err := document.ReadSecret(file)
	if err != nil {
		return y.PasswordFile.Errorf("password_file: %w", err)
	}
	e.Password = profile.Password(password)
	return nil
}

// profile reads a name, or a mapping of fields that override the profile that it names, or else the inherited one.
func (l *loader) profile(p *profile.Profile, node document.Node) error {
	var fields struct {
		Name string `yaml:"name"`
		profile.Profile
	}
	var into any = &fields.Name
	if node.IsMapping() {
		into = &fields
	}
	if err := l.Decode(node, into); err != nil {
		return err
	}
	fields.Profile = *p
	if fields.Name != "" {
		var err error
		if fields.Profile, err = profile.Named(fields.Name); err != nil {
			return node.Near("name").Errorf("%w", err)
		}
	}
	// Only now is it known what the overrides are written over.
	err := l.Decode(node, into)
	*p = fields.Profile
	return err
}

// complete checks a target's endpoint once the defaults and its own settings are both in it.
func complete(e *profile.Endpoint) error {
	switch {
	case e.Password != "" && e.Username == "":
		return errors.New("has a password but no username")
	case e.Protocol == profile.GNMI:
		e.SSH = profile.SSH{}
	case e.Username == "":
		return errors.New("needs a username, since NETCONF runs over SSH")
	default:
		e.Insecure, e.TLS = false, profile.TLS{}
	}
	return nil
}

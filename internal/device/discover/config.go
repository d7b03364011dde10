package discover

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
)

// PasswordVariable is where the proposed configuration takes a password from, unless it came from a file.
const PasswordVariable = "LOCKSTEP_DEVICE_PASSWORD"

var (
	plain    = regexp.MustCompile(`^[A-Za-z/][\w./-]*$`)
	reserved = regexp.MustCompile(`^(?i:true|false|null|yes|no|on|off|y|n)$`)
)

// scalar writes text so that lockstep.yaml reads it as that text.
func scalar(text string) string {
	if plain.MatchString(text) && !reserved.MatchString(text) {
		return text
	}
	return strconv.Quote(strings.ReplaceAll(text, "${", "$${"))
}

func list(texts []string) string { return "[" + strings.Join(convert.Each(texts, scalar), ", ") + "]" }

// absolute keeps a path true wherever lockstep.yaml is.
func absolute(file string) string {
	if whole, err := filepath.Abs(file); err == nil && file != "" {
		return whole
	}
	return file
}

type lines struct{ strings.Builder }

func (l *lines) add(depth int, format string, args ...any) {
	l.WriteString(strings.Repeat("  ", depth) + fmt.Sprintf(format, args...) + "\n")
}

// set adds a key, unless it has no value.
func (l *lines) set(depth int, key, value string) {
	if value != "" {
		l.add(depth, "%s: %s", key, scalar(value))
	}
}

func (d *discovery) config() string {
	var l lines
	if len(d.source.Dirs) > 0 {
		d.model(&l)
	}
	e := d.Endpoint
	l.add(0, "targets:")
	l.add(1, "%s:", scalar(d.Name))
	l.set(2, "address", e.Address)
	l.set(2, "protocol", e.Protocol.String())
	if len(d.source.Dirs) > 0 {
		l.set(2, "model", d.Name)
	}
	l.set(2, "profile", d.Report.Profile)
	l.set(2, "username", e.Username)
	if l.set(2, "password_file", absolute(d.PasswordFile)); d.PasswordFile == "" && e.Password != "" {
		l.add(2, "password: ${%s}", PasswordVariable)
	}
	if e.Protocol == profile.NETCONF {
		d.ssh(&l)
	} else {
		d.tls(&l)
	}
	return l.String()
}

func (d *discovery) model(l *lines) {
	l.add(0, "models:")
	l.add(1, "%s:", scalar(d.Name))
	l.add(2, "dirs: %s", list(convert.Each(d.source.Dirs, absolute)))
	if len(d.source.Modules) > 0 {
		l.add(2, "modules:")
	}
	for _, name := range d.source.Modules {
		l.add(3, "- %s", scalar(name))
	}
	if len(d.source.Features) > 0 {
		l.add(2, "features:")
	}
	for _, name := range slices.Sorted(maps.Keys(d.source.Features)) {
		l.add(3, "%s: %s", scalar(name), list(d.source.Features[name]))
	}
}

// ssh proposes the key that was seen even if it was not checked, so that at least it cannot change unnoticed.
func (d *discovery) ssh(l *lines) {
	s := d.Endpoint.SSH
	l.add(2, "ssh:")
	l.set(3, "key_file", absolute(s.KeyFile))
	if s.KnownHosts != "" && s.Fingerprint == "" {
		l.set(3, "known_hosts", absolute(s.KnownHosts))
	} else {
		l.set(3, "fingerprint", d.HostKey.Fingerprint)
	}
	if s.Legacy {
		l.add(3, "legacy: true")
	}
}

// tls does the same with a certificate.
func (d *discovery) tls(l *lines) {
	t := d.Endpoint.TLS
	if l.add(2, "insecure: %t", d.Endpoint.Insecure); t == (profile.TLS{}) {
		return
	}
	l.add(2, "tls:")
	l.set(3, "ca", absolute(t.CA))
	l.set(3, "cert", absolute(t.Cert))
	l.set(3, "key", absolute(t.Key))
	l.set(3, "server_name", t.ServerName)
	if t.SkipVerify || t.Pin != (profile.Pin{}) {
		l.set(3, "pin", cmp.Or(d.Certificate, &Certificate{SHA256: t.Pin.String()}).SHA256)
	}
	if t.Legacy {
		l.add(3, "legacy: true")
	}
}

package profile

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strings"
)

// Protocol is how Lockstep talks to a device.
type Protocol uint8

// The protocols.
const (
	GNMI Protocol = iota
	NETCONF
)

func (Protocol) words() []string { return []string{"gnmi", "netconf"} }

func (p Protocol) String() string { return p.words()[p] }

// MarshalText writes the word that String prints.
func (p Protocol) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText reads the word that String prints.
func (p *Protocol) UnmarshalText(text []byte) error { return choose(p, "protocol", text) }

// SSH says how a NETCONF device is recognized, and how Lockstep proves itself. The files are read on every new connection.
type SSH struct {
	KeyFile     string      `yaml:"key_file" empty:"name a file, or leave the key out"`
	KnownHosts  string      `yaml:"known_hosts" empty:"name a file, or leave the key out"`
	Fingerprint Fingerprint `yaml:"fingerprint" empty:"give the host key's SHA-256, or leave the key out"` // stands in for KnownHosts
	SkipVerify  bool        `yaml:"skip_verify"`
	Legacy      bool        `yaml:"legacy"` // also offer SHA-1 key exchanges and CBC ciphers
}

// Fingerprint is the SHA-256 of a host key, as "ssh-keygen -l" prints it.
type Fingerprint string

// UnmarshalText takes it with or without the leading "SHA256:".
func (f *Fingerprint) UnmarshalText(text []byte) error {
	digits := strings.TrimRight(strings.TrimPrefix(string(text), "SHA256:"), "=")
	if sum, err := base64.RawStdEncoding.DecodeString(digits); err != nil || len(sum) != sha256.Size {
		return fmt.Errorf(`fingerprint %.100q is not "SHA256:" and 43 characters; "ssh-keygen -l -f FILE" prints one`, text)
	}
	*f = Fingerprint("SHA256:" + digits)
	return nil
}

// Quirks is what a NETCONF device needs beyond what its hello says.
type Quirks struct {
	Datastore Datastore `yaml:"datastore"`
	// NoRunningLock locks only the candidate.
	NoRunningLock bool `yaml:"no_running_lock"`
	// CheckCandidate is for a device that lets a modified candidate be locked. It is then compared with running.
	CheckCandidate bool `yaml:"check_candidate"`
	// NoConfirmedCommit leaves the device's own timer unused.
	NoConfirmedCommit bool `yaml:"no_confirmed_commit"`
	// NoStartup leaves the startup configuration as it is.
	NoStartup bool `yaml:"no_startup"`
}

// Datastore is where a NETCONF device takes edits.
type Datastore uint8

// The datastores.
const (
	FromHello Datastore = iota // the candidate if there is one, and otherwise running
	Candidate
	Running
)

func (Datastore) words() []string { return []string{"auto", "candidate", "running"} }

func (d Datastore) String() string { return d.words()[d] }

// UnmarshalText reads the word that String prints.
func (d *Datastore) UnmarshalText(text []byte) error { return choose(d, "datastore", text) }

package profile

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"strings"
	"time"
)

// DefaultTimeout applies to an Endpoint without a Timeout.
const DefaultTimeout = 30 * time.Second

// Endpoint says how to reach one device. Endpoints compare with ==.
type Endpoint struct {
	Address  string // host:port
	Protocol Protocol
	SSH      SSH  // for NETCONF; Insecure, TLS and Encoding are for gNMI
	Insecure bool // plaintext instead of TLS
	TLS      TLS
	Username string
	Password Password
	Timeout  time.Duration // for connecting, and for each request; zero means DefaultTimeout
	Encoding Encoding
	Profile  Profile
}

// TLS says how a device is recognized, and how Lockstep proves itself. The files are PEM, and are
// read on every new connection.
type TLS struct {
	CA         string `yaml:"ca" empty:"name a file, or leave the key out"` // file; empty means the system's roots
	Cert       string `yaml:"cert"`                                         // file of the client certificate, for mutual TLS
	Key        string `yaml:"key"`                                          // file of its key
	ServerName string `yaml:"server_name"`                                  // empty means the address's host
	SkipVerify bool   `yaml:"skip_verify"`
	Legacy     bool   `yaml:"legacy"`                                                           // also offer TLS 1.0 and 1.1, RSA key exchange and older ciphers
	Pin        Pin    `yaml:"pin" empty:"give the certificate's SHA-256, or leave the key out"` // stands in for the check of the name, and without CA of the issuer too
}

// Pin is the SHA-256 of a certificate in DER form. The zero Pin pins nothing.
type Pin [sha256.Size]byte

func (p Pin) String() string { return hex.EncodeToString(p[:]) }

// UnmarshalText reads 64 hexadecimal digits, with or without colons and a leading "sha256:".
func (p *Pin) UnmarshalText(text []byte) error {
	digits := strings.ReplaceAll(strings.TrimPrefix(strings.ToLower(string(text)), "sha256:"), ":", "")
	sum, err := hex.DecodeString(digits)
	if err != nil || len(sum) != len(p) || Pin(sum) == (Pin{}) {
		return fmt.Errorf("pin %q is not a SHA-256 in 64 hexadecimal digits; \"openssl x509 -noout -fingerprint -sha256\" prints one", text)
	}
	*p = Pin(sum)
	return nil
}

// Password is a secret that is hidden when printed, logged or marshalled. Convert it to a string to use it.
type Password string

const hidden = "(hidden)"

// Format hides the password from every verb of package fmt.
func (Password) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, hidden) }

// MarshalText hides the password from JSON, YAML and log/slog.
func (Password) MarshalText() ([]byte, error) { return []byte(hidden), nil }

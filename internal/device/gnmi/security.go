package gnmi

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/inventory/profile"
)

func handshake(ctx context.Context, socket net.Conn, e profile.Endpoint) (net.Conn, error) {
	config, err := tlsConfig(e)
	if err != nil {
		return nil, err
	}
	secured := tls.Client(socket, config)
	err = secured.HandshakeContext(ctx)
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return nil, fmt.Errorf("the device's certificate is not trusted: %w; set tls.ca and tls.server_name, or check that this is its SHA-256 and set it as tls.pin: %s",
			bad.Err, fingerprint(bad.UnverifiedCertificates[0]))
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return nil, errors.New("the device does not speak TLS on that port; for plaintext, set insecure: true")
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, errors.New("timeout: no answer to the handshake")
	}
	if err != nil && !e.TLS.Legacy && len(secured.ConnectionState().PeerCertificates) == 0 {
		return nil, fmt.Errorf("handshake failed: %w; if the device has only older ciphers or TLS versions, set tls.legacy: true", err)
	}
	if err != nil {
		return nil, fmt.Errorf("handshake failed: %w", err)
	}
	return secured, nil
}

func tlsConfig(e profile.Endpoint) (*tls.Config, error) {
	host, _, _ := net.SplitHostPort(withoutZone(e.Address)) // it has just been dialled
	config := &tls.Config{ServerName: cmp.Or(e.TLS.ServerName, host), NextProtos: []string{"h2"}, InsecureSkipVerify: e.TLS.SkipVerify}
	if e.TLS.Legacy {
		config.MinVersion = tls.VersionTLS10
		for _, suite := range slices.Concat(tls.CipherSuites(), tls.InsecureCipherSuites()) {
			if !strings.Contains(suite.Name, "RC4") { // RFC 7465 forbids it.
				config.CipherSuites = append(config.CipherSuites, suite.ID)
			}
		}
	}
	if e.TLS.CA != "" {
		pem, err := os.ReadFile(e.TLS.CA)
		if err != nil {
			return nil, fmt.Errorf("tls.ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("tls.ca: %s holds no PEM certificate", e.TLS.CA)
		}
	}
	if e.TLS.Cert != "" || e.TLS.Key != "" {
		cert, err := tls.LoadX509KeyPair(e.TLS.Cert, e.TLS.Key)
		if err != nil {
			return nil, fmt.Errorf("tls.cert and tls.key: %w", err)
		}
		config.Certificates = []tls.Certificate{cert}
	}
	if e.TLS.Pin != (profile.Pin{}) {
		config.InsecureSkipVerify = true // the pin is the check
		config.VerifyConnection = func(s tls.ConnectionState) error { return checkPin(s.PeerCertificates, e.TLS.Pin, config.RootCAs) }
	}
	return config, nil
}

// checkPin checks no name, because many devices' certificates have only a Common Name.
func checkPin(chain []*x509.Certificate, pin profile.Pin, roots *x509.CertPool) error {
	if got := fingerprint(chain[0]); got != pin {
		return fmt.Errorf("the device's certificate has the SHA-256 %s, which is not tls.pin", got)
	}
	if roots == nil {
		return nil
	}
	options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool()}
	for _, cert := range chain[1:] {
		options.Intermediates.AddCert(cert)
	}
	_, err := chain[0].Verify(options)
	return err
}

func fingerprint(cert *x509.Certificate) profile.Pin { return sha256.Sum256(cert.Raw) }

// login puts the username and the password on every call.
type login struct {
	Username string
	Password profile.Password
}

func (l login) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"username": l.Username, "password": string(l.Password)}, nil
}

func (login) RequireTransportSecurity() bool { return false }

// hide removes the password from a text that the device wrote.
func (l login) hide(text string) string {
	if l.Password == "" {
		return text
	}
	return strings.ReplaceAll(text, string(l.Password), fmt.Sprint(l.Password))
}

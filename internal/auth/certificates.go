package auth

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"

	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

// certificates gives each new connection what the PEM files hold at that moment. Reading them costs
// less than the handshake does, and unlike a watch it cannot miss a swapped symbolic link.
type certificates struct {
	files config.TLS
	log   *slog.Logger

	mu     sync.Mutex
	seen   contents // usable or not, so that a fault is logged once
	config *tls.Config
}

type contents struct{ cert, key, clientCA string }

func newCertificates(files config.TLS, log *slog.Logger) (*certificates, error) {
	c := &certificates{files: files, log: log}
	var err error
	if c.seen, err = c.read(); err == nil {
		c.config, err = c.parse(c.seen)
	}
	return c, err
}

// current keeps the last usable settings while the files are missing, or half renewed.
func (c *certificates) current() *tls.Config {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, err := c.read()
	if now == c.seen {
		return c.config
	}
	c.seen = now
	var renewed *tls.Config
	if err == nil {
		renewed, err = c.parse(now)
	}
	if err != nil {
		c.log.Warn("keeping the previous TLS certificates", "error", err)
		return c.config
	}
	c.log.Info("reloaded the TLS certificates")
	c.config = renewed
	return renewed
}

func (c *certificates) read() (now contents, err error) {
	read := func(file string) string {
		if file == "" {
			return ""
		}
		data, failed := os.ReadFile(file)
		err = errors.Join(err, failed)
		return string(data)
	}
	now = contents{read(c.files.Cert), read(c.files.Key), read(c.files.ClientCA)}
	return now, err
}

func (c *certificates) parse(pem contents) (*tls.Config, error) {
	pair, err := tls.X509KeyPair([]byte(pem.cert), []byte(pem.key))
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", c.files.Cert, c.files.Key, err)
	}
	// A resumed session would show no certificate to a CA that has changed since.
	parsed := &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12, SessionTicketsDisabled: true}
	if c.files.ClientCA == "" {
		return parsed, nil
	}
	parsed.ClientAuth = tls.RequireAndVerifyClientCert
	if c.files.ClientCertOptional {
		parsed.ClientAuth = tls.VerifyClientCertIfGiven
	}
	parsed.ClientCAs, err = certPool(c.files.ClientCA, []byte(pem.clientCA))
	return parsed, err
}

func certPool(file string, pem []byte) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no PEM certificate", file)
	}
	return pool, nil
}

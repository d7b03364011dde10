package remote

import (
	"crypto/tls"
	"log/slog"
	"sync/atomic"
)

// rereadCertificate gives each new connection the client certificate that the files hold at that moment,
// and the last usable one while they are missing or half renewed.
func rereadCertificate(config *tls.Config, certFile, keyFile string, log *slog.Logger) {
	var usable atomic.Pointer[tls.Certificate]
	usable.Store(&config.Certificates[0])
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		if pair, err := tls.LoadX509KeyPair(certFile, keyFile); err != nil {
			log.Warn("keeping the previous client certificate for Temporal", "cause", err)
		} else {
			usable.Store(&pair)
		}
		return usable.Load(), nil
	}
}

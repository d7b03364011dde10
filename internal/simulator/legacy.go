package simulator

import (
	"cmp"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"time"
)

// rsaOnly returns a configuration that offers nothing but TLS 1.2 with RSA key exchange.
// Given no certificate, it signs its own.
func rsaOnly(given *tls.Config) (*tls.Config, error) {
	config := cmp.Or(given.Clone(), &tls.Config{})
	if len(config.Certificates) == 0 {
		cert, err := selfSigned()
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{cert}
	}
	for _, cert := range config.Certificates {
		if _, ok := cert.PrivateKey.(*rsa.PrivateKey); !ok {
			return nil, errors.New("RSA key exchange needs a certificate with an RSA key; give none to have one made")
		}
	}
	config.MaxVersion = tls.VersionTLS12
	config.CipherSuites = []uint16{tls.TLS_RSA_WITH_AES_256_GCM_SHA384, tls.TLS_RSA_WITH_AES_128_CBC_SHA}
	return config, nil
}

func selfSigned() (tls.Certificate, error) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "simulated device"}, NotAfter: time.Now().AddDate(1, 0, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, err
}

package gnmi

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
)

// Capabilities returns what a device says of itself.
func Capabilities(ctx context.Context, e profile.Endpoint) (*gnmi.CapabilityResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(e.Timeout, profile.DefaultTimeout))
	defer cancel()
	c, capabilities, err := open(ctx, e)
	if err == nil {
		c.Close()
	}
	return capabilities, err
}

// Certificate returns the one that a device shows, trusted or not, or nil. It ends the handshake there.
func Certificate(ctx context.Context, e profile.Endpoint) (shown *x509.Certificate) {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(e.Timeout, profile.DefaultTimeout))
	defer cancel()
	config, err := tlsConfig(e)
	if err != nil {
		return nil
	}
	socket, err := device.Connect(ctx, e)
	if err != nil {
		return nil
	}
	defer socket.Close()
	config.InsecureSkipVerify, config.VerifyConnection = true, func(s tls.ConnectionState) error {
		shown = s.PeerCertificates[0]
		return errors.New("seen")
	}
	_ = tls.Client(socket, config).HandshakeContext(ctx) // It always fails.
	return shown
}

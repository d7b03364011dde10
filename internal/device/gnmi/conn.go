// Package gnmi talks gNMI to one device: it turns diffs into Sets that the device accepts, and what
// the device reports into canonical leaves.
package gnmi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// bufferSize is an eighth of gRPC's default, because a node holds thousands of idle connections.
const bufferSize = 4096

// window is how much a device may send ahead. If gRPC had to find that out, it would follow every answer with a ping.
const window = 4 << 20

// Conn is a device.Conn that speaks gNMI.
type Conn struct {
	shape
	wire      *wire
	channel   *grpc.ClientConn
	client    gnmi.GNMIClient
	timeout   time.Duration
	login     login
	encodings []gnmi.Encoding // that the device advertises

	election atomic.Pointer[device.Election] // nil when Sets carry none
	onlyAll  atomic.Bool                     // the device has rejected a Get of another type
}

// Dial connects to a device, asks for its capabilities and checks the credentials. An error says why the device is
// unreachable, and holds no credential.
func Dial(ctx context.Context, e profile.Endpoint, model *schema.Model) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(e.Timeout, profile.DefaultTimeout))
	defer cancel()
	c, capabilities, err := open(ctx, e)
	if err != nil {
		return nil, err
	}
	c.encodings = capabilities.SupportedEncodings
	if c.shape, err = newShape(e, model, c.encodings); err == nil {
		// Any other failure is left for the call that needs an answer.
		if words, verdict := c.checkCredentials(ctx); errors.Is(verdict, errCredentials) {
			err = rejected(words)
		}
	}
	if err != nil {
		c.Close()
		return nil, fmt.Errorf("%s: %w", e.Address, err)
	}
	return c, nil
}

// open returns a connection that has no shape yet.
func open(ctx context.Context, e profile.Endpoint) (*Conn, *gnmi.CapabilityResponse, error) {
	c := &Conn{timeout: cmp.Or(e.Timeout, profile.DefaultTimeout), login: login{e.Username, e.Password}}
	var err error
	if c.wire, err = connect(ctx, e); err != nil {
		return nil, nil, fmt.Errorf("%s: %w", e.Address, err)
	}
	if c.channel, err = grpc.NewClient("passthrough:///"+withoutZone(e.Address), c.options(e.Profile)...); err != nil {
		_ = c.wire.Close()
		return nil, nil, fmt.Errorf("%s: %w", e.Address, err)
	}
	c.client = gnmi.NewGNMIClient(c.channel)
	capabilities, err := c.client.Capabilities(ctx, &gnmi.CapabilityRequest{})
	if err != nil {
		defer c.Close()
		return nil, nil, fmt.Errorf("%s: %w", e.Address, c.whyNoCapabilities(err, e.Insecure))
	}
	return c, capabilities, nil
}

func (c *Conn) options(p profile.Profile) []grpc.DialOption {
	options := append(c.wire.options(),
		grpc.WithIdleTimeout(0),
		grpc.WithDisableRetry(),
		grpc.WithReadBufferSize(bufferSize),
		grpc.WithWriteBufferSize(bufferSize),
		grpc.WithStaticStreamWindowSize(window),
		grpc.WithStaticConnWindowSize(window),
		grpc.WithConnectParams(grpc.ConnectParams{MinConnectTimeout: 2 * c.timeout, Backoff: backoff.DefaultConfig}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(int(cmp.Or(p.MaxReplyMiB, profile.DefaultMaxReplyMiB))<<20)),
	)
	if c.login != (login{}) {
		options = append(options, grpc.WithPerRPCCredentials(c.login))
	}
	if p.Keepalive > 0 {
		pings := keepalive.ClientParameters{Time: p.Keepalive, Timeout: c.timeout, PermitWithoutStream: true}
		options = append(options, grpc.WithKeepaliveParams(pings))
	}
	return options
}

func (c *Conn) whyNoCapabilities(err error, plaintext bool) error {
	text := c.login.hide(status.Convert(err).Message())
	switch code := status.Code(err); {
	case code == codes.Unauthenticated || code == codes.PermissionDenied:
		return rejected(text)
	case code == codes.DeadlineExceeded:
		return fmt.Errorf("timeout: connected, but no answer to Capabilities within %s", c.timeout)
	case code == codes.Unimplemented:
		return fmt.Errorf("the server there does not offer gNMI (%s)", text)
	case code == codes.Unavailable && c.wire.lost() && plaintext:
		return errors.New("the connection closed before gNMI answered: the device is going down or starting, or it expects TLS")
	case code == codes.Unavailable && c.wire.lost():
		return fmt.Errorf("the connection closed after the TLS handshake, as when a device rejects the client certificate in tls.cert: %w", c.wire.cause())
	default:
		return fmt.Errorf("asking for Capabilities: %s: %s", code, text)
	}
}

// Done is closed when the connection is lost or closed.
func (c *Conn) Done() <-chan struct{} { return c.wire.alive.Done() }

// Close ends the connection and every call on it. It may be called more than once.
func (c *Conn) Close() {
	_ = c.wire.Close()
	_ = c.channel.Close()
}

// readEncoding returns the wanted encoding if the device advertises it, and otherwise one that it does.
func (c *Conn) readEncoding(wanted gnmi.Encoding) gnmi.Encoding {
	if best, ok := bestEncoding(c.encodings); ok && len(c.encodings) > 0 && !slices.Contains(c.encodings, wanted) {
		return best
	}
	return wanted
}

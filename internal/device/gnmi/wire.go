package gnmi

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
)

// wire is the one socket of a Conn. It is opened before gRPC sees it, which gives errors that can be
// told apart, and lets in devices whose TLS predates ALPN.
type wire struct {
	net.Conn
	secure bool
	alive  context.Context // ends with the socket; its cause says why
	end    context.CancelCauseFunc
	taken  atomic.Bool
}

func connect(ctx context.Context, e profile.Endpoint) (*wire, error) {
	socket, err := device.Connect(ctx, e)
	if err != nil {
		return nil, err
	}
	w := &wire{Conn: socket, secure: !e.Insecure}
	if w.secure {
		if w.Conn, err = handshake(ctx, socket, e); err != nil {
			_ = socket.Close()
			return nil, fmt.Errorf("TLS: %w", err)
		}
	}
	w.alive, w.end = context.WithCancelCause(context.Background())
	return w, nil
}

// withoutZone drops the zone of an IPv6 address, which means nothing beyond this machine and is in no certificate.
func withoutZone(address string) string {
	host, port, _ := net.SplitHostPort(address) // it has just been dialled
	host, _, _ = strings.Cut(host, "%")
	return net.JoinHostPort(host, port)
}

func (w *wire) Read(p []byte) (int, error) {
	n, err := w.Conn.Read(p)
	if err != nil {
		w.end(err)
	}
	return n, err
}

func (w *wire) Write(p []byte) (int, error) {
	n, err := w.Conn.Write(p)
	if err != nil {
		w.end(err)
	}
	return n, err
}

func (w *wire) Close() error {
	w.end(net.ErrClosed)
	return w.Conn.Close()
}

func (w *wire) lost() bool { return w.alive.Err() != nil }

func (w *wire) cause() error { return context.Cause(w.alive) }

// options hand the socket to gRPC once. A second request means that gRPC has given up on it.
func (w *wire) options() []grpc.DialOption {
	return []grpc.DialOption{
		grpc.WithTransportCredentials(established{insecure.NewCredentials(), w.secure}),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if w.taken.Swap(true) {
				_ = w.Close()
				return nil, net.ErrClosed
			}
			return w, nil
		}),
	}
}

// established passes the socket through, and tells gRPC whether to say http or https.
type established struct {
	credentials.TransportCredentials
	secure bool
}

func (e established) Info() credentials.ProtocolInfo {
	if e.secure {
		return credentials.ProtocolInfo{SecurityProtocol: "tls"}
	}
	return e.TransportCredentials.Info()
}

func (e established) Clone() credentials.TransportCredentials { return e }

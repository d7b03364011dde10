package auth

import (
	"context"
	"crypto/tls"
	"math"
	"net"
	"net/http"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/test/bufconn"

	"github.com/lockstep-config/lockstep/internal/failure"
)

// The metadata with which the HTTP listener passes on what only it can know. It counts only on a local connection.
const (
	sessionKey     = "lockstep-session-bin"
	certificateKey = "lockstep-certificate-bin"
)

// localAddress is the peer of a connection that never leaves the process.
type localAddress struct{}

func (localAddress) Network() string { return "bufconn" }
func (localAddress) String() string  { return "local" }

func isLocal(address net.Addr) bool {
	return address != nil && address.Network() == localAddress{}.Network()
}

// Local returns a listener in memory for the guarded server, and a connection to it. Calls on that pass every check
// that calls from the network do. Give them a context from Guard.Admit.
func Local() (net.Listener, *grpc.ClientConn, error) {
	listener := bufconn.Listen(256 << 10)
	conn, err := grpc.NewClient("passthrough:///local", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)))
	return listener, conn, err
}

// networkTLS is TLS for every connection but a local one.
type networkTLS struct {
	credentials.TransportCredentials
}

func (n networkTLS) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	if isLocal(conn.RemoteAddr()) {
		return insecure.NewCredentials().ServerHandshake(conn)
	}
	return n.TransportCredentials.ServerHandshake(conn)
}

func (n networkTLS) Clone() credentials.TransportCredentials {
	return networkTLS{n.TransportCredentials.Clone()}
}

// TLS returns the settings for a listener, which follow reloads and renewed files, or nil if the server is plaintext.
func (g *Guard) TLS() *tls.Config {
	if g.policy.Load().certificates == nil {
		return nil
	}
	return &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return g.policy.Load().certificates.current(), nil }}
}

// localHeader is header for what only the HTTP listener may say.
func localHeader(ctx context.Context, key string) string {
	if client, ok := peer.FromContext(ctx); ok && isLocal(client.Addr) {
		return header(ctx, key)
	}
	return ""
}

// Admit identifies the caller of an HTTP request, who must be able to read some target. The context that it returns
// carries the Caller, and the request's proof for calls on a Local connection.
func (g *Guard) Admit(r *http.Request) (context.Context, error) {
	proof := metadata.MD{}
	if name, password, ok := r.BasicAuth(); ok {
		proof.Set("username", name)
		proof.Set("password", password)
	} else if authorization := r.Header.Get("Authorization"); authorization != "" {
		proof.Set("authorization", authorization)
	}
	for _, values := range proof {
		if strings.ContainsFunc(values[0], unprintable) {
			return r.Context(), failure.Unauthenticated.Errorf("a username, a password and a token are printable ASCII")
		}
	}
	if cookie, err := r.Cookie(SessionCookie(r)); err == nil && len(proof) == 0 {
		proof.Set(sessionKey, cookie.Value)
	}
	if r.TLS != nil && len(r.TLS.VerifiedChains) > 0 {
		proof.Set(certificateKey, string(r.TLS.VerifiedChains[0][0].Raw))
	}
	id, err := g.policy.Load().identify(peer.NewContext(metadata.NewIncomingContext(r.Context(), proof), &peer.Peer{Addr: localAddress{}}), g.sessions)
	if err != nil {
		return r.Context(), err
	}
	id.inventory = g.inventory
	return metadata.NewOutgoingContext(With(r.Context(), id.Caller), proof), id.Require(Read)
}

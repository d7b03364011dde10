// Package starter is the Go client of a Lockstep server: it submits transactions, waits for them, takes them back and
// inspects them. Importing it links no server, no database driver and no Temporal.
//
// Every error carries a gRPC code, which status.Code reads. The package's types marshal to the JSON
// that "lockstep --output json" prints.
package starter

import (
	"cmp"
	"context"
	"crypto/tls"
	"math"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"
	"unicode"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// DefaultServer is where a server listens unless it is told otherwise.
const DefaultServer = "127.0.0.1:9339"

// Config says how to reach a server. The zero value suits one on loopback with no security section.
type Config struct {
	// TLS is nil for plaintext. Its Certificates identify the caller under mutual TLS.
	TLS *tls.Config
	// Username and Password, or else Token, identify the caller.
	Username, Password string
	// Token returns an OIDC token. It is asked on every call, so that it can renew the token.
	Token func(context.Context) (string, error)
	// Insecure allows a password or a token to travel in plaintext beyond loopback.
	Insecure bool
	// Patience is how long submitting, waiting and following go on trying once a server that has answered is gone.
	// Zero means a minute, and a negative value not at all.
	Patience time.Duration
}

// Client is safe for concurrent use.
type Client struct {
	conn      *grpc.ClientConn
	api       api.ManagementClient
	server    string
	plaintext bool
	patience  time.Duration
	// reached is set once any call has had a connection. Until then, a missing server is more likely a wrong address.
	reached atomic.Bool
}

// Dial returns a client that connects when it is first used. The server is HOST:PORT or,
// for a cluster, several of them separated by commas: the client uses the first that answers.
func Dial(server string, config Config) (*Client, error) {
	identified := config.Username != "" || config.Token != nil
	var nodes resolver.State
	for address := range strings.SplitSeq(server, ",") {
		host, port, err := net.SplitHostPort(address)
		if err != nil || port == "" {
			return nil, failure.Invalid.Errorf("the server's address %q is not HOST:PORT", address)
		}
		if identified && config.TLS == nil && !config.Insecure && !loopback(host) {
			return nil, failure.Invalid.Errorf("credentials would travel to %s in plaintext; use TLS, or allow that with the insecure option", address)
		}
		node := resolver.Address{Addr: address, ServerName: address}
		if config.TLS != nil && config.TLS.ServerName != "" {
			node.ServerName = config.TLS.ServerName // gRPC checks the certificate against this one.
		}
		nodes.Addresses = append(nodes.Addresses, node)
	}
	addresses := manual.NewBuilderWithScheme("lockstep")
	addresses.InitialState(nodes)
	transport := insecure.NewCredentials()
	if config.TLS != nil {
		transport = credentials.NewTLS(config.TLS)
	}
	options := []grpc.DialOption{
		grpc.WithResolvers(addresses), grpc.WithTransportCredentials(transport),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 10 * time.Second}),
		grpc.WithConnectParams(grpc.ConnectParams{
			MinConnectTimeout: 5 * time.Second,
			Backoff:           backoff.Config{BaseDelay: retryPause, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
		}),
	}
	if identified {
		options = append(options, grpc.WithPerRPCCredentials(identity(config)))
	}
	conn, err := grpc.NewClient("lockstep:///server", options...)
	if err != nil {
		return nil, failure.Invalid.Errorf("cannot use the server %s: %w", server, err)
	}
	return &Client{
		conn: conn, api: api.NewManagementClient(conn),
		server: server, plaintext: config.TLS == nil, patience: cmp.Or(config.Patience, time.Minute),
	}, nil
}

// Close ends the client's calls. Their transactions go on.
func (c *Client) Close() error { return c.conn.Close() }

func loopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && ip.IsLoopback()
}

// identity sends the caller's credentials with every call.
type identity Config

func (i identity) GetRequestMetadata(ctx context.Context, _ ...string) (map[string]string, error) {
	if strings.ContainsFunc(i.Username+i.Password, unicode.IsControl) {
		return nil, failure.Unauthenticated.Errorf("the username or the password holds a line break or another control character")
	}
	if i.Username != "" {
		return map[string]string{"username": i.Username, "password": i.Password}, nil
	}
	token, err := i.Token(ctx)
	if err != nil {
		return nil, failure.Unauthenticated.Errorf("cannot get a token: %w", err)
	}
	words := strings.Fields(token)
	if len(words) == 2 && strings.EqualFold(words[0], "Bearer") {
		words = words[1:]
	}
	if len(words) != 1 {
		return nil, failure.Unauthenticated.Errorf("the token has %d words; give the JWT alone", len(words))
	}
	if strings.ContainsFunc(words[0], unicode.IsControl) {
		return nil, failure.Unauthenticated.Errorf("the token holds a control character")
	}
	return map[string]string{"authorization": "Bearer " + words[0]}, nil
}

// RequireTransportSecurity is false because Dial has decided that.
func (identity) RequireTransportSecurity() bool { return false }

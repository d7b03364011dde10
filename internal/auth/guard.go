package auth

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Guard is the one place where every RPC is checked.
type Guard struct {
	methods   map[string]Access
	log       *slog.Logger
	policy    atomic.Pointer[policy]
	inventory *inventory.Live
	sessions  *store.Store
}

// NewGuard returns a guard for the methods of one server, by their full names ("/gnmi.gNMI/Set").
// It denies any other method, to everybody. A nil log means slog.Default().
func NewGuard(security config.Security, methods map[string]Access, log *slog.Logger) (*Guard, error) {
	g := &Guard{methods: maps.Clone(methods), log: cmp.Or(log, slog.Default()), inventory: inventory.NewLive(new(inventory.Inventory))}
	p, err := newPolicy(security, g.log)
	if err != nil {
		return nil, err
	}
	g.policy.Store(p)
	return g, nil
}

// Follow has the selectors in roles judged against the labels of the inventory in force. Call it before serving.
func (g *Guard) Follow(inv *inventory.Live) { g.inventory = inv }

// Replace puts new settings in force, or none of them if it fails. Streams whose caller's rights change are ended.
// It never opens up a server, since that may be listening beyond loopback on the strength of the old settings.
func (g *Guard) Replace(security config.Security) error {
	switch old := g.policy.Load().Security; {
	case (old.TLS.Cert == "") != (security.TLS.Cert == ""):
		return failure.Precondition.Errorf("turning tls on or off needs a restart")
	case old.Auth != nil && security.Auth == nil, old.Secured() && !security.Secured():
		return failure.Precondition.Errorf("turning authentication off needs a restart")
	}
	p, err := newPolicy(security, g.log)
	if err != nil {
		return err
	}
	close(g.policy.Swap(p).replaced)
	return nil
}

// ServerOptions returns the interceptors, and the TLS credentials if there are any.
// Interceptors that are chained after these find the Caller in their context.
func (g *Guard) ServerOptions() []grpc.ServerOption {
	options := []grpc.ServerOption{grpc.ChainUnaryInterceptor(g.unary), grpc.ChainStreamInterceptor(g.stream)}
	if settings := g.TLS(); settings != nil {
		options = append(options, grpc.Creds(networkTLS{credentials.NewTLS(settings)}))
	}
	return options
}

// admission is a caller, with the settings and labels under which it was let in.
type admission struct {
	identity
	method   string
	policy   *policy
	labels   *inventory.Inventory
	reloaded <-chan struct{}
}

func (g *Guard) admit(ctx context.Context, method string) (a admission, err error) {
	a = admission{method: method, policy: g.policy.Load(), reloaded: g.inventory.Changed(), labels: g.inventory.Current()}
	access := g.methods[method]
	switch access {
	case 0:
		return a, failure.Denied.Errorf("nobody may call %s", method)
	case Public:
		return a, nil
	}
	if a.identity, err = a.policy.identify(ctx, g.sessions); err != nil {
		return a, err
	}
	a.inventory = g.inventory
	return a, a.Require(access)
}

func (g *Guard) unary(ctx context.Context, request any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	a, err := g.admit(ctx, info.FullMethod)
	if err != nil {
		return nil, err
	}
	return next(With(ctx, a.Caller), request)
}

// CheckListen refuses an address beyond loopback unless it is secured (config.Security.Secured) or the operator allows it.
func CheckListen(address string, secured, allowInsecure bool) error {
	host, _, err := net.SplitHostPort(address)
	switch {
	case err != nil:
		return fmt.Errorf("cannot listen on %q: it is not HOST:PORT", address)
	case secured || allowInsecure || config.IsLoopback(host):
		return nil
	}
	return fmt.Errorf("will not listen on %s, beyond loopback, without TLS and authentication; add tls and auth to the configuration, or give --allow-insecure", address)
}

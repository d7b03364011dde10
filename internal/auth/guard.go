package auth

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

// Guard is the one place where every RPC is checked.
type Guard struct {
	methods map[string]Access
	log     *slog.Logger
	policy  atomic.Pointer[policy]
}

// NewGuard returns a guard for the methods of one server, by their full names ("/gnmi.gNMI/Set").
// It denies any other method, to everybody. A nil log means slog.Default().
func NewGuard(security config.Security, methods map[string]Access, log *slog.Logger) (*Guard, error) {
	g := &Guard{methods: maps.Clone(methods), log: cmp.Or(log, slog.Default())}
	p, err := newPolicy(security, g.log)
	if err != nil {
		return nil, err
	}
	g.policy.Store(p)
	return g, nil
}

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
	if g.policy.Load().certificates != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(&tls.Config{
			GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return g.policy.Load().certificates.current(), nil },
		})))
	}
	return options
}

func (g *Guard) admit(ctx context.Context, p *policy, method string) (identity, error) {
	access := g.methods[method]
	switch access {
	case 0:
		return identity{}, failure.Denied.Errorf("nobody may call %s", method)
	case Public:
		return identity{}, nil
	}
	id, err := p.identify(ctx)
	if err != nil {
		return identity{}, err
	}
	return id, id.Require(access)
}

func (g *Guard) unary(ctx context.Context, request any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	id, err := g.admit(ctx, g.policy.Load(), info.FullMethod)
	if err != nil {
		return nil, err
	}
	return next(With(ctx, id.Caller), request)
}

func (g *Guard) stream(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
	p := g.policy.Load()
	id, err := g.admit(stream.Context(), p, info.FullMethod)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(With(stream.Context(), id.Caller))
	defer cancel(nil)
	go func() { cancel(g.watch(ctx, p, id, info.FullMethod)) }()
	guarded := &guardedStream{ServerStream: stream, ctx: ctx}
	err = next(server, guarded)
	return cmp.Or(guarded.revoked(), err)
}

// watch returns an error once a stream's caller is no longer who was admitted, and nil when the stream ends.
func (g *Guard) watch(ctx context.Context, p *policy, admitted identity, method string) error {
	var expired <-chan time.Time
	if !admitted.expires.IsZero() {
		expired = time.After(time.Until(admitted.expires))
	}
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-expired:
			return errExpired()
		case <-p.replaced:
		}
		p = g.policy.Load()
		if id, err := g.admit(ctx, p, method); err != nil {
			return err
		} else if !id.equal(admitted.Caller) {
			return failure.Unauthenticated.Errorf("the rights of %s have changed; call again", id.Name)
		}
	}
}

// guardedStream passes no message once its caller's rights are gone, even if the handler ignores its context.
type guardedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s *guardedStream) Context() context.Context { return s.ctx }

func (s *guardedStream) revoked() error {
	cause := context.Cause(s.ctx)
	if _, ours := failure.KindOf(cause); ours {
		return cause
	}
	return nil
}

func (s *guardedStream) SendMsg(message any) error {
	if err := s.revoked(); err != nil {
		return err
	}
	return s.ServerStream.SendMsg(message)
}

func (s *guardedStream) RecvMsg(message any) error {
	err := s.ServerStream.RecvMsg(message)
	return cmp.Or(s.revoked(), err)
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

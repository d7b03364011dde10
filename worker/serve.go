package worker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/http/pprof"
	"slices"
	"time"

	"go.temporal.io/sdk/client"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1alpha"

	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/server/intake"
	"github.com/lockstep-config/lockstep/internal/server/secret"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/temporal/remote"
)

// grace is how long calls in progress may take when the node stops. Streams never end by themselves.
const grace = 2 * time.Second

// methods says what each RPC needs. The guard denies any that is not here.
func methods() map[string]auth.Access {
	all := map[string]auth.Access{
		grpc_health_v1.Health_Check_FullMethodName:                                   auth.Public,
		grpc_health_v1.Health_List_FullMethodName:                                    auth.Public,
		grpc_health_v1.Health_Watch_FullMethodName:                                   auth.Public,
		grpc_reflection_v1.ServerReflection_ServerReflectionInfo_FullMethodName:      auth.Read,
		grpc_reflection_v1alpha.ServerReflection_ServerReflectionInfo_FullMethodName: auth.Read,
	}
	maps.Copy(all, serviceMethods())
	return all
}

func (n *Node) serve() error {
	server := intake.NewServer(n.core.Inventory, methods(), n.log, append(n.guard.ServerOptions(), secret.Intercept(n.core.Inventory),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		grpc.WaitForHandlers(true))...)
	status := health.NewServer()
	grpc_health_v1.RegisterHealthServer(server, status)
	reflection.Register(server)
	n.registerServices(server)
	n.background(func(ctx context.Context) { n.reportHealth(ctx, status) })

	go n.serveGRPC(server, n.listeners.grpc)
	n.onStop(func() {
		status.Shutdown()
		defer time.AfterFunc(grace, server.Stop).Stop()
		server.GracefulStop()
	})
	if n.listeners.http != nil {
		n.serveHTTP()
	}
	if n.listeners.console != nil {
		return n.serveConsole(server)
	}
	return nil
}

func (n *Node) serveGRPC(server *intake.Server, listener net.Listener) {
	if err := server.Serve(listener); err != nil && !errors.Is(err, grpc.ErrServerStopped) {
		n.log.Error("the gNMI server has stopped", "cause", err)
	}
}

func (n *Node) serveHTTP() {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) {
		if problem := n.unready(r.Context()); problem != "" {
			http.Error(w, problem, http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	mux.Handle("GET /metrics", n.metrics.Handler(n.core, n.guard.TLS()))
	if n.options.Profiling {
		mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	}
	n.serveWeb(n.listeners.http, mux)
}

func (n *Node) serveWeb(listener net.Listener, handler http.Handler) {
	server := &http.Server{
		Handler: n.hosts.Protect(listener.Addr(), handler), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: time.Minute,
		ErrorLog: slog.NewLogLogger(n.log.Handler(), slog.LevelDebug), // It tells of every failed handshake.
	}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			n.log.Error("the HTTP server has stopped", "cause", err)
		}
	}()
	n.undo = append(n.undo, server.Close)
}

// unready says why the node cannot take a change now. Anyone may read it, so it gives no details.
func (n *Node) unready(ctx context.Context) string {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	if err := n.store.Ping(ctx); store.Outdated(err) {
		return "a newer release has migrated the store"
	} else if err != nil {
		return "the store does not answer"
	}
	if _, err := n.temporal.CheckHealth(ctx, &client.CheckHealthRequest{}); err != nil {
		return "Temporal does not answer"
	}
	if !n.core.Fleet.Leased() {
		return "the node holds no lease"
	}
	if slices.ContainsFunc(n.workers, func(w *remote.Worker) bool { return !w.Running() }) {
		return "the node takes no work from Temporal"
	}
	return ""
}

func (n *Node) reportHealth(ctx context.Context, status *health.Server) {
	tick := time.NewTicker(2 * time.Second)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		serving := grpc_health_v1.HealthCheckResponse_SERVING
		if n.unready(ctx) != "" {
			serving = grpc_health_v1.HealthCheckResponse_NOT_SERVING
		}
		status.SetServingStatus("", serving)
	}
}

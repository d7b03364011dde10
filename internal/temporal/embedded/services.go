package embedded

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/server/common/authorization"
	"go.temporal.io/server/common/cluster"
	"go.temporal.io/server/common/config"
	"go.temporal.io/server/common/membership/static"
	"go.temporal.io/server/common/metrics"
	"go.temporal.io/server/common/primitives"
	"go.temporal.io/server/temporal"
	"google.golang.org/grpc"
)

const clusterName = "active"

// services runs the parts of a Temporal server. Its own worker service takes longer to start and
// stop than all the others together, and only batch operations need it, so the first of those starts it.
type services struct {
	file      string
	addresses map[primitives.ServiceName]netip.AddrPort
	log       *logger
	worker    func() error

	mu      sync.Mutex
	running []temporal.Server
	stopped bool
}

func newServices(file string, frontend netip.AddrPort, log *logger) (*services, error) {
	s := &services{file: file, log: log, addresses: map[primitives.ServiceName]netip.AddrPort{
		primitives.FrontendService: frontend,
		// Nothing calls the worker service, so it takes whichever port is free when it starts.
		primitives.WorkerService: netip.MustParseAddrPort(anyPort),
	}}
	for _, name := range []primitives.ServiceName{primitives.HistoryService, primitives.MatchingService} {
		var err error
		if s.addresses[name], err = reserve(anyPort); err != nil {
			return nil, fmt.Errorf("no port for Temporal's %s service: %w", name, err)
		}
	}
	s.worker = sync.OnceValue(func() error { return s.run(string(primitives.WorkerService)) })
	return s, nil
}

func (s *services) start() error {
	return s.run(string(primitives.FrontendService), string(primitives.HistoryService), string(primitives.MatchingService))
}

func (s *services) startWorkerForBatch(ctx context.Context, request any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	if _, batch := request.(*workflowservice.StartBatchOperationRequest); batch {
		if err := s.worker(); err != nil {
			return nil, fmt.Errorf("cannot start the service that runs batch operations: %w", err)
		}
	}
	return next(ctx, request)
}

func (s *services) run(names ...string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped {
		return errors.New("the server is stopping")
	}
	// With gossip instead of static hosts, a restart would first wait for the members that died with the last process.
	cfg, hosts := s.configuration(), map[primitives.ServiceName]static.Hosts{}
	for name, address := range s.addresses {
		cfg.Services[string(name)] = config.Service{RPC: config.RPC{BindOnIP: address.Addr().String(), GRPCPort: int(address.Port())}}
		hosts[name] = static.SingleLocalHost(dialable(address))
	}
	server, err := temporal.NewServer(
		temporal.WithConfig(cfg),
		temporal.WithStaticHosts(hosts),
		temporal.ForServices(names),
		temporal.WithDynamicConfigClient(dynamicConfig()),
		temporal.WithLogger(s.log),
		temporal.WithCustomMetricsHandler(metrics.NoopMetricsHandler),
		temporal.WithAuthorizer(authorization.NewNoopAuthorizer()),
		temporal.WithClaimMapper(func(*config.Config) authorization.ClaimMapper { return authorization.NewNoopClaimMapper() }),
		temporal.WithChainedFrontendGrpcInterceptors(s.startWorkerForBatch),
	)
	if err != nil {
		return err
	}
	if err := server.Start(); err != nil {
		return err
	}
	s.running = append(s.running, server)
	return nil
}

func (s *services) configuration() *config.Config {
	const store = "sqlite"
	frontend := dialable(s.addresses[primitives.FrontendService])
	return &config.Config{
		Persistence: config.Persistence{
			DefaultStore:     store,
			VisibilityStore:  store,
			NumHistoryShards: 1, // SQLite has one writer
			DataStores:       map[string]config.DataStore{store: {SQL: connection(s.file)}},
		},
		ClusterMetadata: &cluster.Config{
			FailoverVersionIncrement: 10,
			MasterClusterName:        clusterName,
			CurrentClusterName:       clusterName,
			ClusterInformation: map[string]cluster.ClusterInformation{
				clusterName: {Enabled: true, InitialFailoverVersion: 1, RPCAddress: frontend},
			},
		},
		PublicClient: config.PublicClient{HostPort: frontend},
		Services:     map[string]config.Service{},
	}
}

func (s *services) stop() (err error) {
	s.mu.Lock()
	running := s.running
	s.stopped = true
	s.mu.Unlock()
	for _, server := range slices.Backward(running) {
		err = errors.Join(err, server.Stop())
	}
	return err
}

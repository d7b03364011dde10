// Package onos serves onos.config.admin, the API of µONOS Config's own clients. It only translates:
// the services do the work, and check the caller against the targets.
package onos

import (
	"context"

	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/internal/auth"
	gnmiserver "github.com/lockstep-config/lockstep/internal/server/gnmi"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/service/targets"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
)

// Server implements ConfigAdminService, TransactionService and ConfigurationService.
type Server struct {
	core         *service.Core
	gnmi         *gnmiserver.Server
	transactions *transaction.Service
	history      *history.Service
	targets      *targets.Service
}

// New returns a server.
func New(core *service.Core) *Server {
	return &Server{core: core, gnmi: gnmiserver.New(core), transactions: transaction.New(core), history: history.New(core), targets: targets.New(core)}
}

const (
	protoPackage = "onos.config.admin."
	protoFile    = "onos/config/admin/admin.proto"
)

// services repeats what onos-api generates, since that registers only with a bare grpc.Server, which has no intake.
var services = []grpc.ServiceDesc{
	{
		ServiceName: protoPackage + "ConfigAdminService", Metadata: protoFile,
		Methods: []grpc.MethodDesc{unary("RollbackTransaction", (*Server).rollback), unary("LeafSelectionQuery", (*Server).selectLeaf)},
		Streams: []grpc.StreamDesc{stream("ListRegisteredModels", (*Server).listModels)},
	},
	{
		ServiceName: protoPackage + "TransactionService", Metadata: protoFile,
		Methods: []grpc.MethodDesc{unary("GetTransaction", (*Server).getTransaction)},
		Streams: []grpc.StreamDesc{stream("ListTransactions", (*Server).listTransactions), stream("WatchTransactions", (*Server).watchTransactions)},
	},
	{
		ServiceName: protoPackage + "ConfigurationService", Metadata: protoFile,
		Methods: []grpc.MethodDesc{unary("GetConfiguration", (*Server).getConfiguration)},
		Streams: []grpc.StreamDesc{stream("ListConfigurations", (*Server).listConfigurations), stream("WatchConfigurations", (*Server).watchConfigurations)},
	},
}

// Register adds the services to a gRPC server that serves all calls as streams, as the intake does.
func (s *Server) Register(r grpc.ServiceRegistrar) {
	if err := Describe(); err != nil {
		s.core.Log.Warn("server reflection cannot describe onos.config.admin", "cause", err)
	}
	for _, desc := range services {
		desc.HandlerType = (*any)(nil)
		r.RegisterService(&desc, s)
	}
}

// Methods says what each RPC needs.
func Methods() map[string]auth.Access {
	const prefix = "/" + protoPackage
	return map[string]auth.Access{
		prefix + "ConfigAdminService/ListRegisteredModels":  auth.Read,
		prefix + "ConfigAdminService/RollbackTransaction":   auth.Write,
		prefix + "ConfigAdminService/LeafSelectionQuery":    auth.Read,
		prefix + "TransactionService/GetTransaction":        auth.Read,
		prefix + "TransactionService/ListTransactions":      auth.Read,
		prefix + "TransactionService/WatchTransactions":     auth.Read,
		prefix + "ConfigurationService/GetConfiguration":    auth.Read,
		prefix + "ConfigurationService/ListConfigurations":  auth.Read,
		prefix + "ConfigurationService/WatchConfigurations": auth.Read,
	}
}

func unary[In, Out any](name string, serve func(*Server, context.Context, *In) (*Out, error)) grpc.MethodDesc {
	return grpc.MethodDesc{MethodName: name, Handler: func(s any, ctx context.Context, receive func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
		in := new(In)
		if err := receive(in); err != nil {
			return nil, err
		}
		return serve(s.(*Server), ctx, in)
	}}
}

func stream[In, Out any](name string, serve func(*Server, *In, grpc.ServerStreamingServer[Out]) error) grpc.StreamDesc {
	return grpc.StreamDesc{StreamName: name, ServerStreams: true, Handler: func(s any, call grpc.ServerStream) error {
		in := new(In)
		if err := call.RecvMsg(in); err != nil {
			return err
		}
		return serve(s.(*Server), in, &grpc.GenericServerStream[In, Out]{ServerStream: call})
	}}
}

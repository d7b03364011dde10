package northbound

import (
	"context"
	"fmt"
	"log/slog"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	protocodec "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

// Register adds the service to a gRPC server that has ServerOptions.
// Its unary methods are registered as streams of one message, which
// is the same on the wire: gRPC reads and decodes a unary request before anything can check the caller or
// the memory that it takes, and leaves both to the handler of a stream.
func (s *Server) Register(server grpc.ServiceRegistrar) {
	// Each has its own room, so that no reader delays a Set.
	inv := s.coordinator.Inventory
	largest := int64(inv.Current().Limits.RequestSize)
	writes, reads := newIntake(inv, largest), newIntake(inv, min(largest, maxReadRequest))
	desc := gnmi.GNMI_ServiceDesc
	desc.Methods, desc.Streams = nil, []grpc.StreamDesc{
		single(reads, "Capabilities", s.Capabilities),
		single(reads, "Get", s.Get),
		single(writes, "Set", s.Set),
		{StreamName: "Subscribe", ClientStreams: true, ServerStreams: true, Handler: func(_ any, stream grpc.ServerStream) error {
			checked := checkedStream{stream, reads}
			return brief(s.Subscribe(&grpc.GenericServerStream[gnmi.SubscribeRequest, gnmi.SubscribeResponse]{ServerStream: checked}))
		}},
	}
	server.RegisterService(&desc, s)
}

func single[Request, Response any, P interface {
	*Request
	proto.Message
}](in *intake, name string, handle func(context.Context, P) (Response, error)) grpc.StreamDesc {
	return grpc.StreamDesc{StreamName: name, Handler: func(_ any, stream grpc.ServerStream) error {
		req := P(new(Request))
		done, err := in.admit(stream, req)
		if err != nil {
			return err
		}
		defer done()
		resp, err := handle(stream.Context(), req)
		if err != nil {
			return brief(err)
		}
		return stream.SendMsg(resp)
	}}
}

// maxErrorText keeps a status, which travels percent-encoded, within the 8 KiB of metadata that many clients accept.
const maxErrorText = 4000

// brief cuts the middle out of a long error. The end stays, since it names the transaction.
func brief(err error) error {
	const tail = 400
	if err == nil || len(err.Error()) <= maxErrorText {
		return err
	}
	text := err.Error()
	return status.Error(status.Code(err), strings.ToValidUTF8(text[:maxErrorText-tail]+" [...] "+text[len(text)-tail:], ""))
}

// The flow-control windows are fixed, which bounds what a call that waits for its turn can have sent.
const (
	streamWindow     = 1 << 20
	connectionWindow = 16 << 20
)

// ServerOptions returns what Register needs of the gRPC server: its codec and its windows, and the last line of
// defence, which turns a handler's panic into an error. They go before any other interceptor.
func ServerOptions(log *slog.Logger) []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.ForceServerCodecV2(codec{encoding.GetCodecV2(protocodec.Name)}),
		grpc.StaticStreamWindowSize(streamWindow), grpc.StaticConnWindowSize(connectionWindow),
		grpc.ChainUnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (_ any, err error) {
			defer survive(log, &err)
			return next(ctx, req)
		}),
		grpc.ChainStreamInterceptor(func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) (err error) {
			defer survive(log, &err)
			return next(server, stream)
		}),
	}
}

// survive is deferred. It logs a panic's value only if that is the runtime's, which quotes no configuration.
func survive(log *slog.Logger, err *error) {
	value := recover()
	if value == nil {
		return
	}
	cause := fmt.Sprintf("%T", value)
	if e, ok := value.(runtime.Error); ok {
		cause = e.Error()
	}
	log.Error("a request caused a panic", "cause", cause, "stack", string(debug.Stack()))
	*err = status.Error(codes.Internal, "the request met a bug in Lockstep; the server's log has the details")
}

// surviving extends the last line of defence to a goroutine that a handler starts.
func (s *Server) surviving(work func() error) func() error {
	return func() (err error) {
		defer survive(s.coordinator.Log, &err)
		return work()
	}
}

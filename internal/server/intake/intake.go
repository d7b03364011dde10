// Package intake stands between the gRPC server and its services. It reads a request only once its caller has been
// checked and there is memory for it, keeps errors short enough to arrive, and turns a handler's panic into an error.
package intake

import (
	"fmt"
	"log/slog"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	protocodec "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/inventory"
)

// The flow-control windows are fixed, which bounds what a call that waits for its turn can have sent.
const (
	streamWindow     = 1 << 20
	connectionWindow = 16 << 20
)

// Server is a gRPC server whose services all pass the intake.
type Server struct {
	*grpc.Server
	inventory *inventory.Live
	methods   map[string]auth.Access
	// Each kind of caller has its own room, so that no stranger delays a reader, and no reader a change.
	rooms map[auth.Access]*room
	// bodies bounds the large HTTP requests that are being worked on.
	bodies *semaphore.Weighted
}

// NewServer returns a server with the inventory's limits. methods says what each RPC needs.
// Interceptors among the options see every call as a stream.
func NewServer(inv *inventory.Live, methods map[string]auth.Access, log *slog.Logger, options ...grpc.ServerOption) *Server {
	largest := int64(inv.Current().Limits.RequestSize)
	reads, writes := newRoom(inv, min(largest, maxReadRequest)), newRoom(inv, largest)
	return &Server{
		Server: grpc.NewServer(append([]grpc.ServerOption{
			grpc.MaxRecvMsgSize(int(min(largest, share(receivedShare)))),
			grpc.ForceServerCodecV2(codec{encoding.GetCodecV2(protocodec.Name)}),
			grpc.StaticStreamWindowSize(streamWindow), grpc.StaticConnWindowSize(connectionWindow),
			grpc.ChainStreamInterceptor(func(server any, call grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) (err error) {
				defer Survive(log, &err)
				return next(server, call)
			}),
		}, options...)...),
		inventory: inv, methods: methods, bodies: semaphore.NewWeighted(writes.fits),
		rooms: map[auth.Access]*room{
			auth.Public: newRoom(inv, min(largest, smallRequest)), auth.Read: reads, auth.Admin: reads, auth.Write: writes,
		},
	}
}

// RegisterService registers a service's unary methods as streams of one message, which is the same on the wire:
// gRPC reads and decodes a unary request before anything can check its caller or the memory that it takes,
// and leaves both to the handler of a stream.
func (s *Server) RegisterService(desc *grpc.ServiceDesc, service any) {
	streams := slices.Clone(desc.Streams)
	for _, m := range desc.Methods {
		streams = append(streams, grpc.StreamDesc{StreamName: m.MethodName, Handler: func(service any, call grpc.ServerStream) error {
			response, err := m.Handler(service, call.Context(), call.RecvMsg, nil)
			if err != nil {
				return err
			}
			return call.SendMsg(response)
		}})
	}
	for n, m := range streams {
		name := "/" + desc.ServiceName + "/" + m.StreamName
		room, gate := s.rooms[s.methods[name]], s.gate(name, m)
		streams[n].Handler = func(service any, call grpc.ServerStream) error {
			admitted := &stream{ServerStream: call, room: room, gate: gate, many: m.ClientStreams, ctx: call.Context()}
			if s.methods[name] == auth.Read {
				admitted.ctx = effort.Grant(admitted.ctx)
			}
			defer admitted.close()
			return brief(m.Handler(service, admitted))
		}
	}
	admitting := *desc
	admitting.Methods, admitting.Streams = nil, streams
	s.Server.RegisterService(&admitting, service)
}

// gate returns nil for a method whose calls are not counted: changes, which each target's queue bounds, and waits.
func (s *Server) gate(name string, m grpc.StreamDesc) gate {
	switch {
	case isSubscription(name):
		return &seats{inventory: s.inventory}
	case s.methods[name] == auth.Read && !m.ServerStreams, isOnos(name, "List"):
		return newQueue()
	}
	return nil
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

// Survive, deferred, turns a panic into an error. It logs a panic's value only if that is the runtime's, which quotes no configuration.
func Survive(log *slog.Logger, err *error) {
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

package secret

import (
	"slices"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/inventory"
)

// selfMasking are the services whose answers do not pass through Answer. gRPC's own hold no configuration. The others
// speak protocols of others, in which only the code that encodes a value knows its target and its node, and masks it there.
var selfMasking = []string{"/grpc.health.", "/grpc.reflection.", "/gnmi.gNMI/", "/onos.config.admin."}

// Intercept passes every error through Error, and every answer through Answer. Chain it after the guard,
// on a server that serves all calls as streams.
func Intercept(inv *inventory.Live) grpc.ServerOption {
	return grpc.ChainStreamInterceptor(func(server any, call grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
		if !auth.From(call.Context()).HidesSecrets() {
			return next(server, call)
		}
		masked := slices.ContainsFunc(selfMasking, func(prefix string) bool { return strings.HasPrefix(info.FullMethod, prefix) })
		return Error(call.Context(), next(server, &stream{ServerStream: call, inventory: inv, masked: masked}))
	})
}

type stream struct {
	grpc.ServerStream
	inventory *inventory.Live
	masked    bool
}

func (s *stream) SendMsg(message any) (err error) {
	if !s.masked {
		if message, err = Answer(s.Context(), s.inventory.Current(), message.(proto.Message)); err != nil {
			return err
		}
	}
	return s.ServerStream.SendMsg(message)
}

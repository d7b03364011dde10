package metrics

import (
	"context"
	"slices"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/inventory/memory"
)

// cause is why a request was answered with ResourceExhausted.
type cause string

const (
	causeMemory cause = "memory"
	causeLimit  cause = "limit"
)

// Watch returns a registrar that passes services on to server, and counts the requests that they refuse.
func (m *Metrics) Watch(server grpc.ServiceRegistrar) grpc.ServiceRegistrar {
	return watcher{m, server}
}

type watcher struct {
	metrics *Metrics
	server  grpc.ServiceRegistrar
}

func (w watcher) RegisterService(desc *grpc.ServiceDesc, service any) {
	watched := *desc
	watched.Methods, watched.Streams = slices.Clone(desc.Methods), slices.Clone(desc.Streams)
	for n, method := range desc.Methods {
		watched.Methods[n].Handler = func(service any, ctx context.Context, decode func(any) error, next grpc.UnaryServerInterceptor) (any, error) {
			response, err := method.Handler(service, ctx, decode, next)
			return response, w.note(err)
		}
	}
	for n, method := range desc.Streams {
		watched.Streams[n].Handler = func(service any, call grpc.ServerStream) error { return w.note(method.Handler(service, call)) }
	}
	w.server.RegisterService(&watched, service)
}

// note returns err. A refusal may have come through Temporal and the store, which keep only its code and its text.
// One for want of memory says how much the server may use.
func (w watcher) note(err error) error {
	if status.Code(err) == codes.ResourceExhausted {
		why := causeLimit
		if strings.Contains(err.Error(), memory.Process().String()) {
			why = causeMemory
		}
		w.metrics.refused.WithLabelValues(string(why)).Inc()
	}
	return err
}

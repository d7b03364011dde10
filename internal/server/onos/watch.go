package onos

import (
	"context"
	"maps"
	"slices"

	"github.com/onosproject/onos-api/go/onos/config/admin"
	onos "github.com/onosproject/onos-api/go/onos/config/v2"
	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/store"
)

// configurationWatch is one WatchConfigurations. It keeps no queue, so a slow client gets only the latest of each.
type configurationWatch struct {
	*Server
	in  *admin.WatchConfigurationsRequest
	out grpc.ServerStreamingServer[admin.WatchConfigurationsResponse]
	// told is what the client knows. It is nil before the first look.
	told map[onos.ConfigurationID]summary
}

func (s *Server) watchConfigurations(in *admin.WatchConfigurationsRequest, out grpc.ServerStreamingServer[admin.WatchConfigurationsResponse]) error {
	w := &configurationWatch{Server: s, in: in, out: out}
	for {
		if err := w.untilReload(out.Context()); err != nil {
			return err
		}
	}
}

func (w *configurationWatch) untilReload(ctx context.Context) error {
	reloaded, topics := w.core.Inventory.Changed(), []store.Topic{store.OnLog, store.OnNodes}
	names, err := w.core.Readable(ctx)
	if err != nil {
		return err
	}
	for _, name := range names {
		topics = append(topics, store.OnTarget(name), store.OnCommit(name))
	}
	changes := w.core.Store.Watch(topics...)
	defer changes.Close()
	for {
		if err := w.look(ctx); err != nil {
			return err
		}
		select {
		case <-changes.C:
		case <-reloaded:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// look sends what differs from the last look.
func (w *configurationWatch) look(ctx context.Context) error {
	all, err := w.summaries(ctx, w.in.ConfigurationID)
	if err != nil {
		return err
	}
	before := w.told
	w.told = make(map[onos.ConfigurationID]summary, len(all))
	for _, c := range all {
		was, known := before[c.id]
		w.told[c.id] = c
		switch delete(before, c.id); {
		case before == nil && w.in.Noreplay, was == c:
		case before == nil:
			err = w.sendWhole(ctx, onos.ConfigurationEvent_REPLAYED, c)
		case known:
			err = w.sendWhole(ctx, onos.ConfigurationEvent_UPDATED, c)
		default:
			err = w.sendWhole(ctx, onos.ConfigurationEvent_CREATED, c)
		}
		if err != nil {
			return err
		}
	}
	if before == nil {
		_ = w.out.SendHeader(nil) // As for transactions.
	}
	for _, id := range slices.Sorted(maps.Keys(before)) {
		if err := w.send(onos.ConfigurationEvent_DELETED, before[id].message()); err != nil {
			return err
		}
	}
	return nil
}

func (w *configurationWatch) sendWhole(ctx context.Context, kind onos.ConfigurationEvent_EventType, c summary) error {
	switch m, err := w.configuration(ctx, c); {
	case failure.NotFound.Is(err):
		return nil // A reload has just removed it, which the next look tells.
	case err != nil:
		return err
	default:
		return w.send(kind, m)
	}
}

func (w *configurationWatch) send(kind onos.ConfigurationEvent_EventType, m *onos.Configuration) error {
	return w.out.Send(&admin.WatchConfigurationsResponse{ConfigurationEvent: onos.ConfigurationEvent{Type: kind, Configuration: *m}})
}

package worker

import (
	"context"
	"maps"

	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/internal/auth"
	gnmiserver "github.com/lockstep-config/lockstep/internal/server/gnmi"
	"github.com/lockstep-config/lockstep/internal/server/management"
	"github.com/lockstep-config/lockstep/internal/server/onos"
	"github.com/lockstep-config/lockstep/internal/server/paging"
	"github.com/lockstep-config/lockstep/internal/service/candidate"
	"github.com/lockstep-config/lockstep/internal/service/drift"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/service/rollout"
	"github.com/lockstep-config/lockstep/internal/service/targets"
)

func serviceMethods() map[string]auth.Access {
	all := gnmiserver.Methods()
	maps.Copy(all, management.Methods())
	maps.Copy(all, onos.Methods())
	maps.Copy(all, paging.Methods())
	return all
}

func (n *Node) registerServices(server grpc.ServiceRegistrar) {
	server = n.metrics.Watch(server)
	gnmiserver.New(n.core).Register(server)
	onos.New(n.core).Register(server)
	manager := management.New(n.core, n.reloadAll)
	api.RegisterManagementServer(server, manager)
	browse.RegisterBrowseServer(server, paging.New(n.core, manager))
}

// startServices runs what the services do by themselves.
func (n *Node) startServices() {
	dispatcher, drifts := n.core.Dispatcher, drift.New(n.core)
	n.background(dispatcher.Resume, dispatcher.Sweep, drifts.Watch, n.followReloads, targets.New(n.core).Review,
		history.New(n.core).Prune, candidate.New(n.core).Sweep, rollout.New(n.core).Sweep,
		func(ctx context.Context) { dispatcher.WakeMoved(ctx, n.moved) })
	n.background(n.metrics.Survey(n.core))
}

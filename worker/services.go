package worker

import (
	"maps"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/candidate"
	"github.com/lockstep-config/lockstep/internal/history"
	"github.com/lockstep-config/lockstep/internal/management"
	"github.com/lockstep-config/lockstep/internal/northbound"
)

func serviceMethods() map[string]auth.Access {
	all := northbound.Methods()
	maps.Copy(all, management.Methods())
	return all
}

func (n *Node) registerServices(server grpc.ServiceRegistrar) {
	past, candidates := history.New(n.coordinator), candidate.New(n.coordinator)
	n.background(past.Prune, candidates.Sweep)
	gnmi.RegisterGNMIServer(server, northbound.New(n.coordinator, past, candidates))
	api.RegisterManagementServer(server, management.New(n.coordinator, past, candidates, n.reload))
}

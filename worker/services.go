package worker

import (
	"maps"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/internal/auth"
	gnmiserver "github.com/lockstep-config/lockstep/internal/server/gnmi"
	"github.com/lockstep-config/lockstep/internal/server/management"
	"github.com/lockstep-config/lockstep/internal/service/candidate"
	"github.com/lockstep-config/lockstep/internal/service/history"
)

func serviceMethods() map[string]auth.Access {
	all := gnmiserver.Methods()
	maps.Copy(all, management.Methods())
	return all
}

func (n *Node) registerServices(server grpc.ServiceRegistrar) {
	past, candidates := history.New(n.coordinator), candidate.New(n.coordinator)
	n.background(past.Prune, candidates.Sweep)
	gnmi.RegisterGNMIServer(server, gnmiserver.New(n.coordinator, past, candidates))
	api.RegisterManagementServer(server, management.New(n.coordinator, past, candidates, n.reload))
}

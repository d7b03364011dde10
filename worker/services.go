package worker

import (
	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/candidate"
	"github.com/lockstep-config/lockstep/internal/history"
)

func serviceMethods() map[string]auth.Access { return nil }

func (n *Node) registerServices(server *grpc.Server) {
	past, candidates := history.New(n.coordinator), candidate.New(n.coordinator)
	n.background(past.Prune, candidates.Sweep)
}

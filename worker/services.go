package worker

import (
	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/internal/auth"
)

func serviceMethods() map[string]auth.Access { return nil }

func (n *Node) registerServices(server *grpc.Server) {}

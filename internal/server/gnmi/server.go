// Package gnmi is Lockstep's gNMI server. A Set becomes one transaction. Get and Subscribe read
// configuration from the store, and state from the devices.
package gnmi

import (
	"cmp"
	"context"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/server/intake"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/candidate"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Server implements gnmi.GNMIServer. It checks every target against the caller in the call's context.
type Server struct {
	gnmi.UnimplementedGNMIServer
	core         *service.Core
	transactions *transaction.Service
	history      *history.Service
	candidates   *candidate.Service
}

// New returns a server.
func New(core *service.Core) *Server {
	return &Server{core: core, transactions: transaction.New(core), history: history.New(core), candidates: candidate.New(core)}
}

// Register adds the service to a gRPC server.
func (s *Server) Register(r grpc.ServiceRegistrar) { gnmi.RegisterGNMIServer(r, s) }

// Methods says what each RPC needs.
func Methods() map[string]auth.Access {
	return map[string]auth.Access{
		gnmi.GNMI_Capabilities_FullMethodName: auth.Read,
		gnmi.GNMI_Get_FullMethodName:          auth.Read,
		gnmi.GNMI_Subscribe_FullMethodName:    auth.Read,
		gnmi.GNMI_Set_FullMethodName:          auth.Write,
	}
}

// Capabilities lists the modules of all models together, since the request cannot name a target.
func (s *Server) Capabilities(ctx context.Context, req *gnmi.CapabilityRequest) (*gnmi.CapabilityResponse, error) {
	if _, err := s.readExtensions(ctx, req.GetExtension(), "Capabilities"); err != nil {
		return nil, err
	}
	resp := &gnmi.CapabilityResponse{
		SupportedEncodings: Encodings(),
		GNMIVersion:        proto.GetExtension(req.ProtoReflect().Descriptor().ParentFile().Options(), gnmi.E_GnmiService).(string),
	}
	for _, m := range s.modules() {
		resp.SupportedModels = append(resp.SupportedModels, ModelData(m))
	}
	return resp, nil
}

// ModelData returns a module as Capabilities lists it.
func ModelData(m schema.Module) *gnmi.ModelData {
	return &gnmi.ModelData{Name: m.Name, Organization: m.Organization, Version: m.Version}
}

func (s *Server) modules() []schema.Module {
	var all []schema.Module
	for _, model := range s.core.Inventory.Current().Models() {
		all = append(all, model.Modules()...)
	}
	slices.SortFunc(all, func(a, b schema.Module) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Version, b.Version))
	})
	return slices.Compact(all)
}

func (s *Server) hasModule(name string) bool {
	return slices.ContainsFunc(s.modules(), func(m schema.Module) bool { return m.Name == name })
}

// surviving keeps a panic from ending the process, in a goroutine that a handler starts.
func (s *Server) surviving(work func() error) func() error {
	return func() (err error) {
		defer intake.Survive(s.core.Log, &err)
		return work()
	}
}

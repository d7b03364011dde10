// Package targets reports on the inventory, and replaces it under a running network.
package targets

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
)

// Service is safe for concurrent use.
type Service struct{ core *service.Core }

// New returns the service.
func New(core *service.Core) *Service { return &Service{core: core} }

// Report is a target as "lockstep targets" shows it.
type Report struct {
	rules.Target
	// Configured is nil for a target that has left the inventory with work unfinished.
	Configured *inventory.Target
	// Node is the name of the node that masters it, if one that is running does.
	Node string
}

// List returns the named or selected targets, or all that the caller may read, sorted by name.
func (s *Service) List(ctx context.Context, names ...change.Target) ([]Report, error) {
	wanted, err := s.core.Readable(ctx, names...)
	if err != nil {
		return nil, err
	}
	stored, err := s.core.Store.Targets(ctx)
	if err != nil {
		return nil, err
	}
	leases, err := s.core.Store.Leases(ctx)
	if err != nil {
		return nil, err
	}
	nodes := map[rules.Node]string{}
	for _, l := range leases {
		nodes[l.Node] = l.Name
	}
	inv, records := s.core.Inventory.Current(), map[change.Target]*rules.Target{}
	for _, t := range stored {
		records[t.Name] = t
		if _, err := inv.Target(t.Name); err != nil && len(t.Queue) > 0 && len(names) == 0 && auth.From(ctx).CanRead(t.Name) {
			wanted = append(wanted, t.Name)
		}
	}
	slices.Sort(wanted)
	censor := s.core.Censor(ctx)
	reports := make([]Report, len(wanted))
	for n, name := range wanted {
		r := Report{Target: rules.Target{Name: name}}
		if t := records[name]; t != nil {
			r.Target, r.Node = *t, nodes[t.Master]
		}
		if r.Configured, err = inv.Target(name); err != nil {
			r.Link, r.Reason = rules.LinkUnreachable, `it is not in the inventory; put it back, or run "lockstep reload --force"`
		} else if r.Node == "" {
			r.Link, r.Differs, r.Reason = rules.LinkConnecting, false, ""
		}
		r.Reason = censor.Text(r.Reason)
		reports[n] = r
	}
	return reports, nil
}

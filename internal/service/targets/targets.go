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
	"github.com/lockstep-config/lockstep/internal/store"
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
	stored, _, err := s.core.Store.TargetsSince(ctx, 0)
	if err != nil {
		return nil, err
	}
	nodes, err := Running(ctx, s.core.Store)
	if err != nil {
		return nil, err
	}
	inv, records := s.core.Inventory.Current(), map[change.Target]*rules.Target{}
	for _, t := range stored {
		records[t.Name] = t
		if Lingers(inv, t) && len(names) == 0 && auth.From(ctx).CanRead(t.Name) {
			wanted = append(wanted, t.Name)
		}
	}
	slices.Sort(wanted)
	censor := s.core.Censor(ctx)
	reports := make([]Report, len(wanted))
	for n, name := range wanted {
		reports[n] = nodes.Report(inv, name, records[name])
		reports[n].Reason = censor.Text(reports[n].Reason)
	}
	return reports, nil
}

// Lingers reports whether a target has left the inventory with work unfinished, and so is still listed. Its record may be nil.
func Lingers(inv *inventory.Inventory, t *rules.Target) bool {
	return t != nil && len(t.Queue) > 0 && !inv.Has(t.Name)
}

// Nodes holds the names of the nodes that are running.
type Nodes map[rules.Node]string

// Running returns those that have a lease.
func Running(ctx context.Context, st *store.Store) (Nodes, error) {
	leases, err := st.Leases(ctx)
	nodes := Nodes{}
	for _, l := range leases {
		nodes[l.Node] = l.Name
	}
	return nodes, err
}

// Report returns that of a target, whose record may be nil. Its Reason has yet to be censored.
func (nodes Nodes) Report(inv *inventory.Inventory, name change.Target, record *rules.Target) (r Report) {
	if r.Name = name; record != nil {
		r.Target, r.Node = *record, nodes[record.Master]
	}
	var err error
	if r.Configured, err = inv.Target(name); err != nil {
		r.Link, r.Reason = rules.LinkUnreachable, `it is not in the inventory; put it back, or run "lockstep reload --force"`
	} else if r.Node == "" {
		r.Link, r.Differs, r.Reason = rules.LinkConnecting, false, ""
	}
	return r
}

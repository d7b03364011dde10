package onos

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/onosproject/onos-api/go/onos/config/admin"
	onos "github.com/onosproject/onos-api/go/onos/config/v2"
	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

func modelOf(inv *inventory.Inventory, t *inventory.Target) *onos.TargetTypeVersion {
	id := inv.OnosModel(t.ModelName)
	return &onos.TargetTypeVersion{TargetType: onos.TargetType(id.Type), TargetVersion: onos.TargetVersion(id.Version)}
}

// summary is a configuration without its values. It changes whenever they do.
type summary struct {
	id       onos.ConfigurationID
	target   change.Target
	model    onos.TargetTypeVersion
	state    onos.ConfigurationStatus_State
	master   onos.MastershipInfo
	revision rules.Revision
	scope    rules.Scope
	// head is the latest change in force. The others are the latest proposals that have come so far, or were given up.
	head, proposed, committed, applied change.Index
}

// summaries returns those that the caller may read, sorted by target. An ID that is not empty keeps only its own.
func (s *Server) summaries(ctx context.Context, id onos.ConfigurationID) (all []summary, err error) {
	reports, err := s.targets.List(ctx)
	if err != nil {
		return nil, err
	}
	inv := s.core.Inventory.Current()
	err = s.core.Store.Step(ctx, func(st *store.State) error {
		all = nil
		for _, t := range reports {
			if t.Configured == nil {
				continue
			}
			before := func(waiting []change.Index) change.Index {
				if len(waiting) == 0 {
					return t.Proposed
				}
				return st.Proposal(waiting[0], t.Name).Dependency
			}
			m := modelOf(inv, t.Configured)
			if own := onos.ConfigurationID(fmt.Sprintf("%s-%s-%s", t.Name, m.TargetType, m.TargetVersion)); id == "" || id == own {
				all = append(all, summary{
					id: own, target: t.Name, model: *m, state: linkState(t), master: onos.MastershipInfo{Master: t.Node, Term: onos.MastershipTerm(t.Term)},
					revision: t.Revision, scope: t.Configured.Scope.ID(),
					head: t.Head, proposed: t.Proposed, committed: before(t.Uncommitted), applied: before(t.Queue),
				})
			}
		}
		return nil
	})
	return all, err
}

func (c summary) message() *onos.Configuration {
	return &onos.Configuration{
		ObjectMeta: onos.ObjectMeta{Key: string(c.id), Version: uint64(c.revision), Revision: onos.Revision(c.revision)},
		ID:         c.id, TargetID: onos.TargetID(c.target), TargetTypeVersion: c.model, Index: onos.Index(c.head),
		Status: onos.ConfigurationStatus{
			State: c.state, Mastership: c.master,
			Proposed:  onos.ProposedConfigurationStatus{Index: onos.Index(c.proposed)},
			Committed: onos.CommittedConfigurationStatus{Index: onos.Index(c.committed)},
			Applied:   onos.AppliedConfigurationStatus{Index: onos.Index(c.applied)},
		},
	}
}

// configuration adds the values to a summary.
func (s *Server) configuration(ctx context.Context, c summary) (*onos.Configuration, error) {
	blamed, err := s.history.Blame(ctx, c.target, "")
	if err != nil {
		return nil, err
	}
	m, committed := c.message(), s.newValues(ctx, c.target)
	for _, b := range blamed {
		committed.add(b.Leaf, b.Index)
		if b.Time.After(m.Updated) {
			m.Updated = b.Time
		}
		if !b.Time.IsZero() && (m.Created.IsZero() || b.Time.Before(m.Created)) {
			m.Created = b.Time
		}
	}
	m.Values = committed.byPath
	if c.state == onos.ConfigurationStatus_SYNCHRONIZED || c.state == onos.ConfigurationStatus_PERSISTED {
		m.Status.Applied.Mastership = c.master
	}
	m.Status.Applied.Values, err = s.appliedValues(ctx, c.target, blamed)
	return m, err
}

// appliedValues returns what a synchronized device holds. A leaf that a waiting change has overwritten has no index.
func (s *Server) appliedValues(ctx context.Context, name change.Target, committed []store.Blame) (map[string]*onos.PathValue, error) {
	target, err := s.core.Inventory.Current().Target(name)
	if err != nil {
		return nil, err
	}
	setBy := make(map[leaf.Leaf]change.Index, len(committed))
	for _, b := range committed {
		setBy[b.Leaf] = b.Index
	}
	leaves, err := s.core.Store.Applied(ctx, name, leaf.Root)
	applied := s.newValues(ctx, name)
	for _, l := range target.Scope.Leaves(leaves) {
		applied.add(l, setBy[l])
	}
	return applied.byPath, err
}

func (s *Server) getConfiguration(ctx context.Context, in *admin.GetConfigurationRequest) (*admin.GetConfigurationResponse, error) {
	found, err := s.summaries(ctx, in.ConfigurationID)
	switch {
	case err != nil:
		return nil, err
	case in.ConfigurationID == "" || len(found) == 0:
		return nil, s.noConfiguration(ctx, string(in.ConfigurationID))
	}
	m, err := s.configuration(ctx, found[0])
	return &admin.GetConfigurationResponse{Configuration: m}, err
}

// noConfiguration says the same of a target that the caller may not read, whether or not it exists.
func (s *Server) noConfiguration(ctx context.Context, id string) error {
	inv := s.core.Inventory.Current()
	for _, name := range slices.Sorted(maps.Keys(inv.Models())) {
		m := inv.OnosModel(name)
		if target, fits := strings.CutSuffix(id, "-"+m.Type+"-"+m.Version); fits {
			if err := auth.From(ctx).RequireNamed(auth.Read, change.Target(target)); err != nil {
				return err
			}
		}
	}
	return failure.NotFound.Errorf("there is no configuration %.200q; an ID is TARGET-TYPE-VERSION", id)
}

func (s *Server) listConfigurations(_ *admin.ListConfigurationsRequest, out grpc.ServerStreamingServer[admin.ListConfigurationsResponse]) error {
	all, err := s.summaries(out.Context(), "")
	for n := 0; n < len(all) && err == nil; n++ {
		var m *onos.Configuration
		if m, err = s.configuration(out.Context(), all[n]); err == nil {
			err = out.Send(&admin.ListConfigurationsResponse{Configuration: m})
		}
	}
	return err
}

package management

import (
	"cmp"
	"context"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/device/master"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/targets"
)

// Targets implements api.ManagementServer.
func (s *Server) Targets(ctx context.Context, in *api.TargetsRequest) (*api.TargetsResponse, error) {
	reports, err := s.targets.List(ctx, convert.Texts[change.Target](in.GetTargets())...)
	return &api.TargetsResponse{Targets: convert.Each(reports, targetMessage)}, err
}

func targetMessage(r targets.Report) *api.Target {
	t := &api.Target{
		Name: string(r.Name), Link: cmp.Or(string(r.Link), "connecting"), Reason: valid(r.Reason), Node: valid(r.Node), Term: uint64(r.Term),
		Head: uint64(r.Head), Unfinished: uint32(len(r.Queue)), Confirming: uint64(r.Confirming),
		Held: failureMessage(r.Held()).GetMessage(), Drifted: uint32(r.Drifted), Skipped: uint32(r.Skipped), Misfit: valid(r.Misfit),
		Unread: convert.Each(r.Gaps, unreadMessage),
	}
	if c := r.Configured; c != nil {
		t.Address, t.Model, t.Labels = c.Endpoint.Address, c.ModelName, c.Labels
	}
	return t
}

func unreadMessage(g rules.Gap) *api.Unread {
	return &api.Unread{Path: valid(g.Path), Reason: valid(g.Reason)}
}

// Takeover implements api.ManagementServer.
func (s *Server) Takeover(ctx context.Context, in *api.TargetsRequest) (*api.TargetsResponse, error) {
	reports, err := s.targets.Takeover(ctx, convert.Texts[change.Target](in.GetTargets())...)
	return &api.TargetsResponse{Targets: convert.Each(reports, targetMessage)}, err
}

// Drift implements api.ManagementServer.
func (s *Server) Drift(ctx context.Context, in *api.DriftRequest) (*api.Diffs, error) {
	drifts, err := s.drift.Check(ctx, convert.Texts[change.Target](in.GetTargets())...)
	return &api.Diffs{Targets: convert.Each(drifts, func(d master.Drift) *api.TargetDiff {
		m := s.valuesOf(d.Target).diff(d.Diff)
		m.Failure, m.Unread, m.Skipped = errorMessage(d.Err), convert.Each(d.Unread, unreadMessage), convert.Each(d.Skipped, valid)
		return m
	})}, err
}

// Reload implements api.ManagementServer.
func (s *Server) Reload(ctx context.Context, in *api.ReloadRequest) (*api.ReloadResponse, error) {
	r, err := s.reload(ctx, targets.ReloadOptions{Force: in.GetForce(), DryRun: in.GetDryRun()})
	out := &api.ReloadResponse{
		Added: convert.Texts[string](r.Added), Changed: convert.Texts[string](r.Changed), Removed: convert.Texts[string](r.Removed),
		Warnings: convert.Each(r.Warnings, valid), Renamed: map[string]string{},
		Scopes: convert.Each(r.Scopes, func(c targets.ScopeChange) *api.ScopeChange {
			return &api.ScopeChange{Targets: convert.Texts[string](c.Targets), Enters: c.Enters, Leaves: c.Leaves}
		}),
	}
	for _, rename := range r.Renamed {
		out.Renamed[string(rename.From)] = string(rename.To)
	}
	return out, err
}

package management

import (
	"context"
	"encoding/json"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/service/intents"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
)

// ListIntents implements api.ManagementServer.
func (s *Server) ListIntents(ctx context.Context, _ *api.ListIntentsRequest) (*api.ListIntentsResponse, error) {
	reports, err := s.intents.List(ctx)
	return &api.ListIntentsResponse{Intents: convert.Each(reports, func(r *intents.Report) *api.Intent { return s.intentMessage(ctx, r) })}, err
}

// ShowIntent implements api.ManagementServer.
func (s *Server) ShowIntent(ctx context.Context, in *api.ShowIntentRequest) (*api.Intent, error) {
	r, err := s.intents.Show(ctx, in.GetName())
	if err != nil {
		return nil, err
	}
	m := s.intentMessage(ctx, r)
	if r.Withheld {
		return m, nil
	}
	definition, err := json.Marshal(r.Intent)
	m.Definition = string(definition)
	return m, err
}

func (s *Server) intentMessage(ctx context.Context, r *intents.Report) *api.Intent {
	censor := s.core.Censor(ctx)
	return &api.Intent{
		Name: r.Name, Priority: int32(r.Priority), Source: r.Source, Index: uint64(r.Index), State: string(r.State()),
		Targets: convert.Texts[string](r.Targets),
		Findings: convert.Each(r.Findings, func(f intents.Finding) *api.Finding {
			return &api.Finding{Target: string(f.Target), State: string(f.State), Path: valid(f.Path), Reason: valid(censor.Text(f.Reason))}
		}),
	}
}

// Export implements api.ManagementServer.
func (s *Server) Export(ctx context.Context, in *api.ExportRequest) (*api.ExportResponse, error) {
	e, err := s.history.Export(ctx, convert.Texts[change.Target](in.GetTargets()), in.GetPath(), change.Index(in.GetAt()), in.GetIntent())
	if err != nil {
		return nil, err
	}
	request, err := json.Marshal(e.Request)
	return &api.ExportResponse{Request: string(request), Secrets: e.Secrets, Warnings: convert.Each(e.Warnings, valid)}, err
}

func intentEdits(events []owner.Event) []*api.IntentEdit {
	return convert.Each(events, func(e owner.Event) *api.IntentEdit { return &api.IntentEdit{Name: e.Intent, Kind: string(e.Action)} })
}

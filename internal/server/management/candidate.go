package management

import (
	"context"
	"reflect"

	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
	"github.com/lockstep-config/lockstep/internal/service/candidate"
)

// BeginCandidate implements api.ManagementServer.
func (s *Server) BeginCandidate(ctx context.Context, in *api.BeginCandidateRequest) (*api.Candidate, error) {
	info, err := s.candidates.Begin(ctx, in.GetMessage())
	return candidateMessage(info), err
}

// ListCandidates implements api.ManagementServer.
func (s *Server) ListCandidates(ctx context.Context, _ *api.ListCandidatesRequest) (*api.ListCandidatesResponse, error) {
	open, err := s.candidates.List(ctx)
	return &api.ListCandidatesResponse{Candidates: convert.Each(open, candidateMessage)}, err
}

func candidateMessage(c candidate.Info) *api.Candidate {
	return &api.Candidate{
		Id: c.ID, Owner: valid(c.Owner), Message: valid(c.Message), Created: timeMessage(c.Created), Expires: timeMessage(c.Expires),
		Targets: convert.Texts[string](c.Targets), Committing: c.Status == mvcc.Committing, WaitingFor: convert.Each(c.WaitingFor, blockerMessage),
	}
}

// WriteCandidate implements api.ManagementServer.
func (s *Server) WriteCandidate(in *api.WriteCandidateRequest, out grpc.ServerStreamingServer[api.Blocker]) error {
	changes, err := decodeChanges(in.GetRequest())
	if err != nil {
		return err
	}
	return s.candidates.Write(out.Context(), in.GetCandidate(), changes, func(b candidate.Blocker) {
		_ = out.Send(blockerMessage(b)) // A broken stream ends the context, and with it the write.
	})
}

func blockerMessage(b candidate.Blocker) *api.Blocker {
	return &api.Blocker{Candidate: b.Candidate, Owner: valid(b.Owner), Target: string(b.Target), Path: valid(b.Path)}
}

// PreviewWrite implements api.ManagementServer.
func (s *Server) PreviewWrite(ctx context.Context, in *api.WriteCandidateRequest) (*api.Diffs, error) {
	changes, err := decodeChanges(in.GetRequest())
	if err != nil {
		return nil, err
	}
	return s.diffsMessage(s.candidates.Preview(ctx, in.GetCandidate(), changes))
}

func decodeChanges(text string) (map[change.Target]change.Change, error) {
	r, err := decode(text)
	if err == nil && !reflect.DeepEqual(r, change.Request{Changes: r.Changes}) {
		err = failure.Invalid.Errorf("a write to a candidate has changes and nothing else; settings go with its commit")
	}
	return r.Changes, err
}

// DiffCandidate implements api.ManagementServer.
func (s *Server) DiffCandidate(ctx context.Context, in *api.CandidateRequest) (*api.Diffs, error) {
	return s.diffsMessage(s.candidates.Diff(ctx, in.GetCandidate()))
}

// AbortCandidate implements api.ManagementServer.
func (s *Server) AbortCandidate(ctx context.Context, in *api.CandidateRequest) (*api.AbortCandidateResponse, error) {
	return &api.AbortCandidateResponse{}, s.candidates.Abort(ctx, in.GetCandidate())
}

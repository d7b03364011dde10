package management

import (
	"context"
	"errors"

	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/service/rollout"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
)

func decodeRollout(text string) (change.Request, error) {
	r, err := decode(text)
	if err == nil && r.Rollout == nil {
		err = failure.Invalid.Errorf("the request has no rollout; give it one, or use Submit")
	}
	return r, err
}

// StartRollout implements api.ManagementServer.
func (s *Server) StartRollout(ctx context.Context, in *api.StartRolloutRequest) (*api.Rollout, error) {
	r, err := decodeRollout(in.GetRequest())
	if err != nil {
		return nil, err
	}
	_, err = s.submit(ctx, in.GetCandidate(), r, transaction.Options{ID: in.GetId()})
	if staged, ok := errors.AsType[*rollout.Staged](err); ok {
		return s.rolloutAfter(ctx, staged.Name, nil)
	} else if err == nil {
		err = failure.Precondition.Errorf("the candidate has been committed without a rollout")
	}
	return nil, err
}

// PreviewRollout implements api.ManagementServer.
func (s *Server) PreviewRollout(ctx context.Context, in *api.StartRolloutRequest) (*api.Rollout, error) {
	r, err := decodeRollout(in.GetRequest())
	if err != nil {
		return nil, err
	}
	var report rollout.Report
	if in.GetCandidate() != "" {
		report, err = s.candidates.PreviewRollout(ctx, in.GetCandidate(), r)
	} else {
		report, err = s.transactions.PreviewRollout(ctx, r, transaction.Options{})
	}
	if err != nil {
		return nil, err
	}
	return s.rolloutMessage(report), nil
}

// ListRollouts implements api.ManagementServer.
func (s *Server) ListRollouts(ctx context.Context, in *api.ListRolloutsRequest) (*api.ListRolloutsResponse, error) {
	reports, err := s.rollouts.List(ctx, in.GetBrief())
	return &api.ListRolloutsResponse{Rollouts: convert.Each(reports, rolloutHead)}, err
}

// ShowRollout implements api.ManagementServer.
func (s *Server) ShowRollout(ctx context.Context, in *api.RolloutRequest) (*api.Rollout, error) {
	report, err := s.rollouts.Show(ctx, in.GetName(), true)
	if err != nil {
		return nil, err
	}
	return s.rolloutMessage(report), nil
}

// FollowRollout implements api.ManagementServer.
func (s *Server) FollowRollout(in *api.RolloutRequest, out grpc.ServerStreamingServer[api.Rollout]) error {
	return s.rollouts.Follow(out.Context(), in.GetName(), func(r rollout.Report) error { return out.Send(s.rolloutMessage(r)) })
}

// ApproveRollout implements api.ManagementServer.
func (s *Server) ApproveRollout(ctx context.Context, in *api.ApproveRolloutRequest) (*api.Rollout, error) {
	return s.rolloutAfter(ctx, in.GetName(), s.rollouts.Approve(ctx, in.GetName(), in.GetDigest()))
}

// PauseRollout implements api.ManagementServer.
func (s *Server) PauseRollout(ctx context.Context, in *api.RolloutRequest) (*api.Rollout, error) {
	return s.rolloutAfter(ctx, in.GetName(), s.rollouts.Pause(ctx, in.GetName()))
}

// ResumeRollout implements api.ManagementServer.
func (s *Server) ResumeRollout(ctx context.Context, in *api.RolloutRequest) (*api.Rollout, error) {
	return s.rolloutAfter(ctx, in.GetName(), s.rollouts.Resume(ctx, in.GetName()))
}

// AbortRollout implements api.ManagementServer.
func (s *Server) AbortRollout(ctx context.Context, in *api.TakeBackRequest) (*api.Rollout, error) {
	return s.rolloutAfter(ctx, in.GetName(), s.rollouts.Abort(ctx, in.GetName(), in.GetDigest()))
}

// UndoRollout implements api.ManagementServer.
func (s *Server) UndoRollout(ctx context.Context, in *api.TakeBackRequest) (*api.Rollout, error) {
	return s.rolloutAfter(ctx, in.GetName(), s.rollouts.Undo(ctx, in.GetName(), in.GetDigest()))
}

// rolloutAfter returns how a rollout stands after an action, unless that has failed.
func (s *Server) rolloutAfter(ctx context.Context, name string, failed error) (*api.Rollout, error) {
	if failed != nil {
		return nil, failed
	}
	report, err := s.rollouts.Show(ctx, name, false)
	if err != nil {
		return nil, err
	}
	return s.rolloutMessage(report), nil
}

package management

import (
	"context"

	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/service/history"
)

// Show implements api.ManagementServer.
func (s *Server) Show(ctx context.Context, in *api.ShowRequest) (_ *api.Transaction, err error) {
	i := change.Index(in.GetIndex())
	if by, byID := in.GetTransaction().(*api.ShowRequest_Id); byID {
		if i, err = s.transactions.Find(ctx, by.Id); err != nil {
			return nil, err
		}
	}
	report, err := s.transactions.Describe(ctx, i, in.GetEdits())
	return reportMessage(report), err
}

func query(f *api.Filter) history.Query {
	q := history.Query{Target: change.Target(f.GetTarget()), Path: f.GetPath(), Caller: f.GetCaller(), Status: change.Status(f.GetStatus())}
	if f.GetSince() != nil {
		q.Since = f.GetSince().AsTime()
	}
	if f.GetUntil() != nil {
		q.Until = f.GetUntil().AsTime()
	}
	return q
}

// Log implements api.ManagementServer.
func (s *Server) Log(ctx context.Context, in *api.LogRequest) (*api.LogResponse, error) {
	q := query(in.GetFilter())
	q.Before, q.Limit = change.Index(in.GetBefore()), int(in.GetLimit())
	entries, next, err := s.history.Log(ctx, q)
	return &api.LogResponse{Transactions: each(entries, entryMessage), Next: uint64(next)}, err
}

// Follow implements api.ManagementServer.
func (s *Server) Follow(in *api.FollowRequest, out grpc.ServerStreamingServer[api.FollowResponse]) error {
	return s.history.Follow(out.Context(), query(in.GetFilter()), change.Index(in.GetAfter()), func(p history.Progress) error {
		m := &api.FollowResponse{Settled: uint64(p.Settled)}
		if p.Entry != nil {
			m.Transaction = entryMessage(*p.Entry)
		}
		return out.Send(m)
	})
}

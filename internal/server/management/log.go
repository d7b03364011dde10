package management

import (
	"context"
	"slices"
	"strings"

	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/store"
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
	return s.reportMessage(report), err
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

func pageQuery(in *api.LogRequest) history.Query {
	q := query(in.GetFilter())
	q.Before, q.Limit = change.Index(in.GetBefore()), int(in.GetLimit())
	return q
}

// Log implements api.ManagementServer.
func (s *Server) Log(ctx context.Context, in *api.LogRequest) (*api.LogResponse, error) {
	entries, next, err := s.history.Log(ctx, pageQuery(in))
	return &api.LogResponse{Transactions: convert.Each(entries, entryMessage), Next: uint64(next)}, err
}

// Last implements api.ManagementServer.
func (s *Server) Last(ctx context.Context, _ *api.LastRequest) (*api.LastResponse, error) {
	// An empty name would not filter at all.
	for q := (history.Query{Caller: auth.From(ctx).Name, Limit: lastPage}); q.Caller != ""; {
		entries, next, err := s.history.Log(ctx, q)
		if err != nil {
			return nil, err
		}
		if at := slices.IndexFunc(entries, askedFor); at >= 0 {
			return &api.LastResponse{Index: uint64(entries[at].Index)}, nil
		}
		if q.Before = next; next == 0 {
			break
		}
	}
	return &api.LastResponse{}, nil
}

// lastPage is short because the first entry is nearly always the answer.
const lastPage = 5

// askedFor tells a caller's request from an entry that Lockstep made by itself, even in that caller's name.
func askedFor(e store.Entry) bool {
	return e.Kind != change.KindScope && e.Kind != change.KindResync && !strings.HasPrefix(e.ID, change.ReservedPrefix)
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

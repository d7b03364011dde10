package paging

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/store"
)

// cursor is a target of a batch, at which a window starts.
type cursor struct {
	batch  int
	target change.Target
}

func (p cursor) String() string { return fmt.Sprint(p.batch, "/", p.target) }

// cursorIn reads a start. The empty one is that of the last batch.
func cursorIn(r *rollout.Rollout, start string) (cursor, error) {
	if start == "" {
		return cursor{batch: r.Batches - 1}, nil
	}
	number, target, found := strings.Cut(start, "/")
	batch, err := strconv.Atoi(number)
	if !found || err != nil || batch < 0 || batch >= r.Batches {
		return cursor{}, failure.Invalid.Errorf("%.40q is not the start of a page of %s", start, r.Title())
	}
	return cursor{batch, change.Target(target)}, checkTexts(target)
}

// TakeBack implements browse.BrowseServer.
func (s *Server) TakeBack(ctx context.Context, in *browse.TakeBackRequest) (*browse.TakeBackPage, error) {
	record, _, err := s.shaped(ctx, in.GetName())
	if err != nil {
		return nil, err
	}
	from, err := cursorIn(record, in.GetStart())
	if err != nil {
		return nil, err
	}
	var parts []*store.Part
	var next string
	digest, err := s.rollouts.EachSent(ctx, record, from.batch+1, func(batch int, i change.Index) (bool, error) {
		if batch != from.batch {
			from = cursor{batch: batch}
		}
		some, following, err := s.transactions.PartsFrom(ctx, i, from.target, WindowTargets-len(parts))
		if parts = append(parts, some...); following != "" {
			next = cursor{batch, following}.String()
		}
		return next == "", err
	})
	if err != nil {
		return nil, err
	}
	shares, err := s.allStored(ctx, convert.Each(parts, func(p *store.Part) *api.Proposal { return &api.Proposal{Target: string(p.Target)} }), parts)
	if err != nil {
		return nil, err
	}
	page, err := pageOfWindow(convert.Each(shares, share.inverse), in.GetOffset(), in.GetStart(), next)
	return &browse.TakeBackPage{Parts: page, Digest: digest}, err
}

// inverse returns the share that takes a stored one back.
func (s share) inverse() share {
	forward := s.edits
	s.edits = func(from, to int) ([]*api.Edit, error) {
		edits, err := forward(from, to)
		for _, e := range edits {
			e.Old, e.New = e.GetNew(), e.GetOld()
		}
		return edits, err
	}
	return s
}

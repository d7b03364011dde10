package paging

import (
	"context"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/memo"
	"github.com/lockstep-config/lockstep/internal/service/catalog"
	"github.com/lockstep-config/lockstep/internal/service/intents"
	"github.com/lockstep-config/lockstep/internal/service/planner"
)

const intentRows = 50

// board returns the one for the caller's rights.
func (s *Server) board(ctx context.Context) *intents.Board {
	inv := s.core.Inventory.Current()
	b, _ := remember(s.memo, memo.Key{Question: "intents " + auth.From(ctx).Rights(), Version: inv}, func() (*intents.Board, int, error) {
		return intents.New(s.core).NewBoard(), boardRows * len(inv.Targets()), nil
	}) // It cannot fail.
	return b
}

// standing returns an intent with up to size of its findings and of its targets, from an offset.
func (s *Server) standing(ctx context.Context, r *intents.Report, offset uint32, size int) *browse.Standing {
	out, some := &browse.Standing{}, *r
	some.Findings, out.Findings = Cut(r.Findings, offset, size)
	some.Targets, out.Targets = Cut(r.Targets, offset, size)
	out.Intent = s.messages.Intent(ctx, &some)
	out.Intent.State = string(r.State())
	for _, f := range out.GetIntent().GetFindings() {
		f.Reason = Clip(f.GetReason(), longestLine)
	}
	return out
}

// Intents implements browse.BrowseServer.
func (s *Server) Intents(ctx context.Context, in *browse.IntentsRequest) (*browse.IntentsPage, error) {
	out := &browse.IntentsPage{}
	return out, s.board(ctx).Read(ctx, func(reports []*intents.Report) error {
		reports, out.Page = Cut(reports, in.GetOffset(), intentRows)
		for _, r := range reports {
			out.Standings = append(out.Standings, s.standing(ctx, r, 0, 1))
		}
		return nil
	})
}

// Intent implements browse.BrowseServer.
func (s *Server) Intent(ctx context.Context, in *browse.IntentRequest) (out *browse.IntentPage, err error) {
	if err := change.CheckIntentName(in.GetName()); err != nil {
		return nil, err
	}
	err = s.board(ctx).Read(ctx, func(reports []*intents.Report) error {
		at := slices.IndexFunc(reports, func(r *intents.Report) bool { return r.Name == in.GetName() })
		if at < 0 {
			return planner.NoIntent(in.GetName())
		}
		r := reports[at]
		out = &browse.IntentPage{Standing: s.standing(ctx, r, in.GetOffset(), intentRows)}
		if !r.Withheld {
			out.Listed, out.Paths = listed(r.Intent, int(in.GetOffset()))
		}
		out.Writable, err = s.core.Censor(ctx).MayChange(func() (catalog.Group, error) { return s.core.Catalog.Group(r.Targets), nil })
		return err
	})
	return out, err
}

// listed returns a page of an intent's paths. A value may be a secret, and only a target's model can tell, so the tree shows those.
func listed(in change.Intent, offset int) (page []*browse.Listed, _ *browse.Page) {
	total := 0
	for _, selector := range slices.Sorted(maps.Keys(in.Config)) {
		some, _ := Cut(in.Config[selector], uint32(max(0, offset-total)), intentRows-len(page))
		for _, a := range some {
			page = append(page, &browse.Listed{Selector: Clip(string(selector), longestLine), Path: Clip(a.Path, longestText)})
		}
		total += len(in.Config[selector])
	}
	return page, pageOf(min(offset, total), min(offset, total)+len(page), total)
}

package paging

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/memo"
	"github.com/lockstep-config/lockstep/internal/inventory"
	protocol "github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/service/rollout"
)

const (
	// A page of a rollout has so many batches, each with so many names.
	batchRows, batchNames = 50, 5
	// shapeRows is what each batch counts for in the memo.
	shapeRows = 50
)

// shaped returns a rollout of which the caller may read some target.
func (s *Server) shaped(ctx context.Context, name string) (*protocol.Rollout, *rollout.Shape, error) {
	record, err := s.rollouts.Record(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	type version struct {
		inventory *inventory.Inventory
		asks      string
	}
	key := memo.Key{Question: "rollout " + auth.From(ctx).Rights() + record.Name, Version: version{s.core.Inventory.Current(), rollout.Asks(record)}}
	shape, err := remember(s.memo, key, func() (*rollout.Shape, int, error) {
		shape, err := s.rollouts.ShapeOf(ctx, record, batchNames)
		return shape, shapeRows * record.Batches, err
	})
	return record, shape, err
}

// Rollout implements browse.BrowseServer.
func (s *Server) Rollout(ctx context.Context, in *browse.RolloutRequest) (*browse.RolloutPage, error) {
	record, shape, err := s.shaped(ctx, in.GetName())
	if err != nil {
		return nil, err
	}
	first, upTo := max(0, min(record.Current, record.Batches-1))/batchRows*batchRows, record.Batches
	if in.Offset != nil {
		first = min(int(in.GetOffset()), record.Batches)
	}
	if in.Batch != nil {
		upTo = min(int(in.GetBatch())-1, upTo)
	}
	p, err := s.rollouts.Page(ctx, record, shape, first, batchRows, upTo)
	if err != nil {
		return nil, err
	}
	checks := s.messages.Checks(p.Plan.Checks, p.Seen[p.Checked])
	p.Seen = nil
	r := s.messages.Rollout(p.Report)
	r.Checks = checks
	for _, w := range r.GetWaves() {
		for _, b := range w.GetBatches() {
			b.TargetCount, b.Reason = uint32(shape.Sizes[b.GetNumber()-1]), Clip(b.GetReason(), longestText)
		}
	}
	if r.GetPending() != nil {
		r.Pending.TargetCount = uint32(shape.Awaiting)
	}
	return &browse.RolloutPage{
		Rollout: r, Page: pageOf(first, first+len(p.All), record.Batches), Writable: shape.Writable, MayApprove: shape.MayApprove,
		Checked: uint32(p.Checked + 1), CheckedBatches: convert.Each(p.Looked, func(n int) uint32 { return uint32(n + 1) }),
	}, nil
}

// PageOfPreview cuts the answer of PreviewRollout down to its first page, in place.
func PageOfPreview(r *api.Rollout) *browse.RolloutPage {
	r.Targets = nil
	for _, w := range r.GetWaves() {
		w.Batches = slices.DeleteFunc(w.GetBatches(), func(b *api.Batch) bool { return b.GetNumber() > batchRows })
		for _, b := range w.GetBatches() {
			b.Targets = slices.Clone(b.GetTargets()[:min(len(b.GetTargets()), batchNames)])
		}
	}
	return &browse.RolloutPage{Rollout: r, Page: pageOf(0, min(batchRows, int(r.GetBatches())), int(r.GetBatches()))}
}

package rollout

import (
	"context"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Shape is what it takes all of a rollout's targets to work out, for one caller.
// It holds for as long as the inventory and the rollout's Asks stay the same.
type Shape struct {
	plan   change.Rollout
	width  int
	awaits *Pending
	// batches has the first few targets of each.
	batches [][]change.Target
	// Sizes counts the targets of each batch, and Awaiting those that await approval.
	Sizes    []int
	Awaiting int
	// Writable is set if the caller may change all of the targets, and MayApprove if the caller may approve what awaits that.
	Writable, MayApprove bool
}

// Asks returns a text that changes with what a rollout asks to have approved.
func Asks(r *rollout.Rollout) string {
	if r.Status != change.RolloutAwaitingApproval {
		return ""
	}
	return fmt.Sprint(r.Current, r.Pending())
}

// Record returns that of a rollout. It checks nothing against the caller, which ShapeOf does.
func (s *Service) Record(ctx context.Context, name string) (*rollout.Rollout, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	return s.core.Store.Rollout(ctx, name)
}

// ShapeOf returns the shape of a rollout, with so many targets of each batch.
func (s *Service) ShapeOf(ctx context.Context, record *rollout.Rollout, names int) (shape *Shape, err error) {
	if err := effort.Spend(ctx, record.Width); err != nil {
		return nil, err
	}
	r, caller := Report{Rollout: *record}, auth.From(ctx)
	if r.Layout, err = s.layout(ctx, r.Name); err != nil {
		return nil, err
	}
	if r.All, err = s.core.Store.Batches(ctx, r.Name); err != nil {
		return nil, err
	}
	shape = &Shape{Writable: caller.Require(auth.Write, r.Targets...) == nil}
	if r.Awaits = s.pending(record, r.All); r.Awaits != nil {
		shape.MayApprove = s.mayApprove(caller, r.Awaits) == nil
	}
	r = s.censor(ctx, r)
	shape.plan, shape.width, shape.awaits = r.Plan, r.Width, r.Awaits
	for _, b := range r.All {
		shape.batches, shape.Sizes = append(shape.batches, slices.Clone(b.Targets[:min(len(b.Targets), names)])), append(shape.Sizes, len(b.Targets))
	}
	if r.Awaits != nil {
		shape.Awaiting, r.Awaits.Targets = len(r.Awaits.Targets), nil
	}
	return shape, nil
}

// Page is a Report on some of a rollout's batches, which costs the same however many batches and targets that has.
type Page struct {
	Report
	// Checked is the one batch that Seen has.
	Checked int
	// Looked holds those of the page's batches that have been checked.
	Looked []int
}

// Page returns so many batches from one on, and the reports of the last that was checked up to another.
func (s *Service) Page(ctx context.Context, record *rollout.Rollout, shape *Shape, first, size, upTo int) (p Page, err error) {
	p.Rollout, p.First = *record, first
	if p.All, err = s.core.Store.Progress(ctx, p.Name, first, size); err != nil {
		return p, err
	}
	if p.Looked, err = s.core.Store.Reported(ctx, p.Name, first, first+len(p.All)); err != nil {
		return p, err
	}
	p.Looked = slices.DeleteFunc(p.Looked, func(n int) bool { return p.All[n-first].Looked.IsZero() })
	var reports []rollout.Report
	if p.Checked, reports, err = s.lastLook(ctx, p.Name, upTo); err != nil {
		return p, err
	}
	p.Seen = map[int][]rollout.Report{p.Checked: reports}
	p.Report = s.censor(ctx, p.Report)
	p.Plan, p.Width, p.Awaits = shape.plan, shape.width, shape.awaits
	for n, b := range p.All {
		b.Targets = shape.batches[first+n]
	}
	return p, nil
}

// lastLook passes over the reports of a batch that is being sent again.
func (s *Service) lastLook(ctx context.Context, name string, upTo int) (int, []rollout.Report, error) {
	for {
		n, reports, err := s.core.Store.LastReport(ctx, name, upTo)
		if err != nil || n == store.BeforeAll {
			return n, reports, err
		}
		batches, err := s.core.Store.Progress(ctx, name, n, 1)
		if err != nil || !batches[0].Looked.IsZero() {
			return n, reports, err
		}
		upTo = n - 1
	}
}

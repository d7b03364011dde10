package rollout

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Report is a rollout as its caller may see it.
type Report struct {
	rollout.Rollout
	store.Layout
	// All holds its batches, and Seen what the checks last saw of each, or at store.BeforeAll. List leaves both out.
	All  []*rollout.Batch
	Seen map[int][]rollout.Report
	// First is the place of All's first batch. It is 0, except in a Page.
	First int
	// Awaits is nil unless it awaits approval.
	Awaits *Pending
	// AtStake is set by Show alone.
	AtStake *rollout.Sent
}

// listed bounds the rollouts that have ended in a list.
const listed = 100

// List returns the rollouts that are unfinished, and then those that ended last, each newest first.
// A brief report has no layout, and says how many targets there are only by its Width.
func (s *Service) List(ctx context.Context, brief bool) (reports []Report, err error) {
	unfinished, err := s.core.Store.UnfinishedRollouts(ctx)
	if err != nil {
		return nil, err
	}
	ended, err := s.core.Store.EndedRollouts(ctx, listed)
	if err != nil {
		return nil, err
	}
	for _, r := range append(unfinished, ended...) {
		report, err := s.heading(ctx, r, brief)
		if err == nil {
			reports = append(reports, report)
		} else if !failure.Denied.Is(err) {
			return nil, err
		}
	}
	return reports, nil
}

func (s *Service) heading(ctx context.Context, record *rollout.Rollout, brief bool) (r Report, err error) {
	if r.Rollout = *record; !brief {
		if err = effort.Spend(ctx, r.Width); err == nil {
			r.Layout, err = s.layout(ctx, r.Name)
		}
		return s.censor(ctx, r), err
	} else if auth.From(ctx).CanRead("*") {
		return r, nil
	}
	group, err := s.core.Catalog.OfRollout(ctx, record)
	r = s.censor(ctx, r)
	if r.Width = s.core.Censor(ctx).Readable().Count(group); err == nil && r.Width == 0 {
		err = unreadable(ctx, r.Name)
	}
	return r, err
}

// Show returns one rollout with its batches and, if asked, the diffs that await approval.
func (s *Service) Show(ctx context.Context, name string, withDiffs bool) (r Report, err error) {
	if r.Layout, err = s.layout(ctx, name); err != nil {
		return r, err
	}
	// The record comes first, so that the batches are never older than it.
	record, err := s.core.Store.Rollout(ctx, name)
	if err != nil {
		return r, err
	}
	if r.All, err = s.core.Store.Batches(ctx, name); err != nil {
		return r, err
	}
	if r.Seen, err = s.core.Store.Reports(ctx, name); err != nil {
		return r, err
	}
	r.Rollout, r.AtStake = *record, record.SentOf(r.All)
	if r.Awaits = s.pending(record, r.All); r.Awaits != nil && withDiffs {
		if r.Awaits.Refused = s.review(ctx, name, r.Awaits, r.All); r.Awaits.Refused != nil && !lasting(r.Awaits.Refused) {
			return r, r.Awaits.Refused
		}
	}
	return s.censor(ctx, r), nil
}

// Preview validates an accepted submission as Stage does, and returns its batches and what its checks see now. It stores nothing.
func (s *Service) Preview(ctx context.Context, sub store.Submission) (Report, error) {
	d, err := s.draft(ctx, sub)
	if err != nil {
		return Report{}, s.core.Censor(ctx).Error(err)
	}
	seen := s.see(ctx, d.layout, d.layout.Targets)
	r := Report{Rollout: d.record, Layout: d.layout, Seen: map[int][]rollout.Report{store.BeforeAll: seen.judge(seen.devices)}}
	if now := time.Now(); r.Window != nil && r.Window.Opens(now).After(now) {
		r.Opens = r.Window.Opens(now)
	}
	for n := range d.batches {
		r.All = append(r.All, &d.batches[n])
	}
	r.Name, r.Width = "", len(r.Targets)
	return s.censor(ctx, r), nil
}

const (
	// followPause is the least time between two reports of a rollout that moves.
	followPause = 250 * time.Millisecond
	// followShare keeps the reports of a large rollout to one part in so many of the time.
	followShare = 20
)

// Follow reports a rollout now and as it moves, until it has ended.
func (s *Service) Follow(ctx context.Context, name string, report func(Report) error) error {
	news := s.core.Store.Watch(store.OnRollout(name))
	defer news.Close()
	for {
		began := time.Now()
		r, err := s.Show(ctx, name, false)
		if err == nil {
			err = report(r)
		}
		if err != nil || r.Status.Ended() {
			return err
		}
		next := time.Now().Add(max(followPause, followShare*time.Since(began)))
		if err := wait(ctx, news, time.Minute); err != nil {
			return err
		}
		// Only its end is worth a report before the pause is over.
		for time.Now().Before(next) {
			if record, err := s.core.Store.Rollout(ctx, name); err != nil || record.Status.Ended() || wait(ctx, news, time.Until(next)) != nil {
				break
			}
		}
	}
}

// censor takes out the targets that the caller may not read.
func (s *Service) censor(ctx context.Context, r Report) Report {
	caller, censor := auth.From(ctx), s.core.Censor(ctx)
	if caller.CanRead("*") {
		return r
	}
	hidden := func(t change.Target) bool { return t != "" && !caller.CanRead(t) }
	readable := func(list []change.Target) []change.Target { return slices.DeleteFunc(slices.Clone(list), hidden) }
	r.Reason, r.Targets = censor.Text(r.Reason), readable(r.Targets)
	r.Width = len(r.Targets)
	r.Plan.Waves, r.Plan.Checks = slices.Clone(r.Plan.Waves), slices.Clone(r.Plan.Checks)
	for n, w := range r.Plan.Waves {
		r.Plan.Waves[n].Targets = change.Target(censor.Text(string(w.Targets)))
	}
	for n, c := range r.Plan.Checks {
		r.Plan.Checks[n].Targets = change.Target(censor.Text(string(c.Targets)))
	}
	for _, b := range r.All {
		b.Targets, b.Undo.Trouble = readable(b.Targets), censor.Text(b.Undo.Trouble)
	}
	for _, reports := range r.Seen {
		for n := range reports {
			reports[n].Findings = slices.DeleteFunc(reports[n].Findings, func(f rollout.Finding) bool { return hidden(f.Target) })
		}
	}
	if p := r.Awaits; p != nil {
		if slices.ContainsFunc(p.Targets, hidden) {
			p.Digest = "" // It would confirm a guess at what the others get.
		}
		p.Targets, p.Refused = readable(p.Targets), censor.Error(p.Refused)
		maps.DeleteFunc(p.Diffs, func(t change.Target, _ leaf.Diff) bool { return hidden(t) })
	}
	return r
}

package paging

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
)

const (
	logRows = 50
	// A summary has so many names, which are the first in people's order of so many that are read.
	summaryNames, summaryChoice = 3, 64
	longestLine                 = 300
)

// Summaries implements browse.BrowseServer.
func (s *Server) Summaries(ctx context.Context, in *api.LogRequest) (*browse.SummaryPage, error) {
	q := s.messages.Query(in)
	q.Limit, q.Brief = min(cmp.Or(q.Limit, logRows), logRows), summaryChoice
	entries, next, err := s.history.Log(ctx, q)
	out := &browse.SummaryPage{Next: uint64(next)}
	for n := 0; n < len(entries) && err == nil; n++ {
		var summary *browse.Summary
		summary, err = s.summarize(ctx, s.messages.Transaction(transaction.Report{Entry: entries[n]}), entries[n].Omitted, longestLine)
		out.Summaries = append(out.Summaries, summary)
	}
	return out, err
}

// summarize takes a transaction as the caller may see it, and shortens its lists, and its texts to so many bytes.
func (s *Server) summarize(ctx context.Context, t *api.Transaction, omitted, most int) (*browse.Summary, error) {
	out := &browse.Summary{Transaction: t, TargetCount: uint32(len(t.GetTargets()) + omitted)}
	slices.SortFunc(t.GetTargets(), path.Compare)
	t.Targets, t.Proposals = t.GetTargets()[:min(len(t.GetTargets()), summaryNames)], nil
	t.Message, t.Warning = Clip(t.GetMessage(), most), Clip(t.GetWarning(), most)
	if t.GetFailure() != nil {
		t.Failure.Message = Clip(t.GetFailure().GetMessage(), most)
	}
	if len(t.GetTargets()) == 0 {
		return out, nil
	}
	gist, err := s.core.Store.Gist(ctx, change.Index(t.GetIndex()), change.Target(t.GetTargets()[0]))
	out.Summary = Clip(oneLine(gist), longestLine)
	return out, err
}

// oneLine says how many leaves a diff changes, and where.
func oneLine(g leaf.Gist) string {
	verb := "Changes"
	switch g.Edits {
	case 0:
		return ""
	case g.Added:
		verb = "Adds"
	case g.Deleted:
		verb = "Deletes"
	}
	switch {
	case g.Edits == 1:
		return fmt.Sprintf("%s %s", verb, g.Under)
	case g.Under == leaf.Root:
		return fmt.Sprintf("%s %d leaves", verb, g.Edits)
	}
	return fmt.Sprintf("%s %d leaves under %s", verb, g.Edits, g.Under)
}

// Changes implements browse.BrowseServer.
func (s *Server) Changes(ctx context.Context, in *browse.ChangesRequest) (*browse.ChangesPage, error) {
	if err := checkTexts(in.GetTarget(), in.GetStart()); err != nil {
		return nil, err
	} else if in.GetIndex() > math.MaxInt64 {
		return nil, failure.NotFound.Errorf("there is no transaction %d", in.GetIndex())
	}
	w, err := s.transactions.WindowOn(ctx, change.Index(in.GetIndex()), change.Target(in.GetTarget()), change.Target(in.GetStart()), WindowTargets)
	if err != nil {
		return nil, err
	}
	t := s.messages.Transaction(w.Report)
	shares, err := s.allStored(ctx, t.GetProposals(), w.Parts)
	if err != nil {
		return nil, err
	}
	out := &browse.ChangesPage{Phases: phases(w.Transaction), Writable: w.Writable}
	if out.Parts, err = pageOfWindow(shares, in.GetOffset(), in.GetStart(), string(w.Next)); err != nil {
		return nil, err
	}
	out.Summary, err = s.summarize(ctx, t, w.Omitted, longestValue)
	return out, err
}

func phases(tx rules.Transaction) []*browse.Phase {
	phases := []*browse.Phase{{Name: "logged", Time: timestamppb.New(tx.Created)}}
	// This is the order of phases that happen at the same moment.
	for _, p := range []struct {
		name  string
		after time.Duration
	}{
		{"validated", tx.Sketch.Validated}, {"committed", tx.Sketch.Committed}, {"sent", tx.Sketch.Sent}, {"accepted", tx.Sketch.Accepted},
		{"refused", tx.Sketch.Refused}, {"confirmed", tx.Sketch.Confirmed}, {"undone", tx.Sketch.Undone},
	} {
		if at := tx.Created.Add(p.after); p.after > 0 {
			phases = append(phases, &browse.Phase{Name: p.name, Time: timestamppb.New(at)})
		}
	}
	slices.SortStableFunc(phases, func(a, b *browse.Phase) int { return a.GetTime().AsTime().Compare(b.GetTime().AsTime()) })
	if !tx.Ended.IsZero() {
		phases = append(phases, &browse.Phase{Name: "ended", Time: timestamppb.New(tx.Ended)})
	}
	return phases
}

package paging

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

const (
	logRows      = 50
	summaryNames = 3
	longestLine  = 300
)

// Summaries implements browse.BrowseServer.
func (s *Server) Summaries(ctx context.Context, in *api.LogRequest) (*browse.SummaryPage, error) {
	in.Limit = min(cmp.Or(in.GetLimit(), logRows), logRows)
	question, err := proto.MarshalOptions{Deterministic: true}.Marshal(in)
	if err != nil {
		return nil, err
	}
	k, err := s.untilWritten(ctx, "log", string(question))
	if err != nil {
		return nil, err
	}
	return remember(s.memo, k, func() (*browse.SummaryPage, int, error) {
		log, err := s.management.Log(ctx, in)
		out := &browse.SummaryPage{Next: log.GetNext()}
		for n := 0; n < len(log.GetTransactions()) && err == nil; n++ {
			var summary *browse.Summary
			summary, err = s.summarize(ctx, log.GetTransactions()[n], longestLine)
			out.Summaries = append(out.Summaries, summary)
		}
		return out, 4 * len(out.GetSummaries()), err
	})
}

// summarize takes a transaction as the caller may see it, and shortens its lists, and its texts to so many bytes.
func (s *Server) summarize(ctx context.Context, t *api.Transaction, most int) (*browse.Summary, error) {
	out := &browse.Summary{Transaction: t, TargetCount: uint32(len(t.GetTargets()))}
	slices.SortFunc(t.GetTargets(), path.Compare)
	t.Targets, t.Proposals = slices.Clone(t.GetTargets()[:min(len(t.GetTargets()), summaryNames)]), nil
	t.Message, t.Warning = Clip(t.GetMessage(), most), Clip(t.GetWarning(), most)
	if t.GetFailure() != nil {
		t.Failure.Message = Clip(t.GetFailure().GetMessage(), most)
	}
	if len(t.GetTargets()) == 0 {
		return out, nil
	}
	index, first := change.Index(t.GetIndex()), change.Target(t.GetTargets()[0])
	k := s.keyOf(ctx, t.GetStatus(), "summary", fmt.Sprint(index), string(first))
	var err error
	out.Summary, err = remember(s.memo, k, func() (string, int, error) {
		var diff leaf.Diff
		err := s.core.Store.Step(ctx, func(st *store.State) error {
			if p := st.Proposal(index, first); p != nil {
				diff = st.Diff(p)
			}
			return nil
		})
		return Clip(oneLine(diff), longestLine), 0, err
	})
	return out, err
}

// oneLine says how many leaves a diff changes, and where.
func oneLine(diff leaf.Diff) string {
	var verb string
	var common []string
	count := 0
	for _, e := range diff {
		if e.Path.Internal() {
			continue
		}
		does := "Changes"
		if e.Old == leaf.Absent {
			does = "Adds"
		} else if e.New == leaf.Absent {
			does = "Deletes"
		}
		steps := Steps(string(e.Path))
		if count++; count == 1 {
			verb, common = does, steps
		} else if does != verb {
			verb = "Changes"
		}
		shared := 0
		for shared < min(len(common), len(steps)) && common[shared] == steps[shared] {
			shared++
		}
		common = common[:shared]
	}
	switch where := "/" + strings.Join(common, "/"); {
	case count == 0:
		return ""
	case count == 1:
		return verb + " " + where
	case len(common) == 0:
		return fmt.Sprintf("%s %d leaves", verb, count)
	default:
		return fmt.Sprintf("%s %d leaves under %s", verb, count, where)
	}
}

// changes is a transaction, ready for its pages.
type changes struct {
	summary  *browse.Summary
	phases   []*browse.Phase
	diffs    Diffs
	writable bool
}

// changesKey has a transaction that has ended stand until its own record changes, or history is pruned.
func (s *Server) changesKey(ctx context.Context, in *browse.ChangesRequest) (key, error) {
	k, err := s.untilWritten(ctx, "changes", fmt.Sprint(in.GetIndex()), in.GetTarget())
	if err != nil || in.GetIndex() > math.MaxInt64 {
		return k, err
	}
	err = s.core.Store.Step(ctx, func(st *store.State) error {
		if tx := st.Transaction(change.Index(in.GetIndex())); tx != nil && tx.Status.Ended() {
			k.version = fmt.Sprint(tx.Status, tx.RolledBackBy, tx.Open, st.Horizon())
		}
		return nil
	})
	return k, err
}

// Changes implements browse.BrowseServer.
func (s *Server) Changes(ctx context.Context, in *browse.ChangesRequest) (*browse.ChangesPage, error) {
	k, err := s.changesKey(ctx, in)
	if err != nil {
		return nil, err
	}
	c, err := remember(s.memo, k, func() (c changes, rows int, err error) {
		t, err := s.management.Show(ctx, &api.ShowRequest{Transaction: &api.ShowRequest_Index{Index: in.GetIndex()}, Edits: true})
		if err != nil {
			return c, 0, err
		}
		c.writable = auth.From(ctx).Require(auth.Write, convert.Texts[change.Target](t.GetTargets())...) == nil
		c.diffs = Arrange(slices.DeleteFunc(t.GetProposals(), func(p *api.Proposal) bool { return in.GetTarget() != "" && p.GetTarget() != in.GetTarget() }))
		if c.phases, err = s.phases(ctx, t); err == nil {
			c.summary, err = s.summarize(ctx, t, longestValue)
		}
		return c, c.diffs.rows(), err
	})
	if err != nil {
		return nil, err
	}
	return &browse.ChangesPage{Summary: c.summary, Phases: c.phases, Parts: c.diffs.Page(in.GetOffset()), Writable: c.writable}, nil
}

// phaseEvents is in the order of phases that happen at the same moment.
var phaseEvents = []struct {
	event rules.EventKind
	name  string
}{
	{rules.EventValidate, "validated"}, {rules.EventCommit, "committed"}, {rules.EventRelease, "sent"}, {rules.EventApply, "accepted"},
	{rules.EventRefuse, "refused"}, {rules.EventConfirm, "confirmed"}, {rules.EventUndo, "undone"},
}

func (s *Server) phases(ctx context.Context, t *api.Transaction) ([]*browse.Phase, error) {
	tx := rules.Transaction{Index: change.Index(t.GetIndex()), Created: t.GetCreated().AsTime()}
	if t.GetEnded() != nil {
		tx.Ended = t.GetEnded().AsTime()
	}
	times, err := s.core.Store.Timeline(ctx, tx)
	var phases []*browse.Phase
	for _, p := range phaseEvents {
		if at, happened := times[p.event]; happened {
			phases = append(phases, &browse.Phase{Name: p.name, Time: timestamppb.New(at)})
		}
	}
	slices.SortStableFunc(phases, func(a, b *browse.Phase) int { return a.GetTime().AsTime().Compare(b.GetTime().AsTime()) })
	phases = slices.Insert(phases, 0, &browse.Phase{Name: "logged", Time: t.GetCreated()})
	if t.GetEnded() != nil {
		phases = append(phases, &browse.Phase{Name: "ended", Time: t.GetEnded()})
	}
	return phases, err
}

package transaction

import (
	"context"
	"slices"
	"sync"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/catalog"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
)

// Window is a Report on some of a transaction's targets, which costs the same however many it has.
// Its proposals have no diffs, and its entry may name only the first of its targets.
type Window struct {
	Report
	// Parts has the diff of each of the proposals.
	Parts []*store.Part
	// Next is the first target of the following window, if there is one.
	Next change.Target
	// Writable is set if the caller may change all of the transaction's targets that it may read.
	Writable bool
}

// WindowOn returns the window with only this target, if one is given, or else with size targets from a name on.
// The first window also has those that went wrong or hold the transaction up, wherever they are.
func (s *Service) WindowOn(ctx context.Context, i change.Index, only, from change.Target, size int) (w Window, err error) {
	censor, caller := s.core.Censor(ctx), auth.From(ctx)
	e, err := s.core.Store.BriefEntry(ctx, i, size+1)
	if err != nil {
		return w, err
	}
	if w.Entry, err = visible(ctx, censor, e); err != nil {
		return w, err
	}
	group := sync.OnceValues(func() (catalog.Group, error) { return s.core.Catalog.Of(ctx, e) })
	if w.Writable, err = censor.MayChange(group); err != nil {
		return w, err
	}
	names := []change.Target{only}
	if only == "" {
		if names, w.Next, err = s.targetsIn(ctx, w.Entry, group, from, size); err != nil {
			return w, err
		}
	}
	if w.Parts, err = s.core.Store.Parts(ctx, i, slices.DeleteFunc(names, func(name change.Target) bool { return !caller.CanRead(name) })); err != nil {
		return w, err
	}
	for _, part := range w.Parts {
		records, err := part.Records(ctx)
		if err != nil {
			return w, err
		}
		w.Proposals = append(w.Proposals, ProposalReport{Proposal: part.Proposal, Intents: owner.Events(records)})
	}
	err = s.core.Store.Step(ctx, func(st *store.State) error {
		var waiting map[change.Target]string
		if !st.Transaction(i).Status.Ended() {
			waiting = waitsOf(narrowed{st, w.Parts}, i)
		}
		for n, p := range w.Proposals {
			w.Proposals[n].Waiting = waiting[p.Target]
			w.Pruned = w.Pruned || p.Revision != 0 && p.Revision <= st.Horizon() && w.Parts[n].Size == 0 && !p.Empty
		}
		return nil
	})
	w.censor(censor)
	return w, err
}

// narrowed shows the rules only some of a transaction's proposals.
type narrowed struct {
	*store.State
	parts []*store.Part
}

func (n narrowed) Proposals(i rules.Index) (proposals []*rules.Proposal) {
	for _, part := range n.parts {
		if p := n.Proposal(i, part.Target); p != nil {
			proposals = append(proposals, p)
		}
	}
	return proposals
}

// PartsFrom returns the parts of up to size of the targets that the caller may read, from a name on, and the next of those targets.
func (s *Service) PartsFrom(ctx context.Context, i change.Index, from change.Target, size int) (parts []*store.Part, next change.Target, err error) {
	names, err := s.readableFrom(ctx, i, from, size+1, func() (catalog.Group, error) {
		e, err := s.core.Store.BriefEntry(ctx, i, size+1)
		if err != nil {
			return nil, err
		}
		return s.core.Catalog.Of(ctx, e)
	})
	if names, next = cutAt(names, size); err == nil {
		parts, err = s.core.Store.Parts(ctx, i, names)
	}
	return parts, next, err
}

func (s *Service) readableFrom(ctx context.Context, i change.Index, from change.Target, limit int, group func() (catalog.Group, error)) ([]change.Target, error) {
	if auth.From(ctx).CanRead("*") {
		return s.core.Store.TargetsOf(ctx, i, from, limit)
	}
	all, err := group()
	return s.core.Censor(ctx).Readable().Names(all, from, limit), err
}

func cutAt(names []change.Target, size int) (_ []change.Target, next change.Target) {
	if len(names) > size {
		return names[:size], names[size]
	}
	return names, ""
}

// targetsIn takes an entry that is censored, and brief with one target more than size.
func (s *Service) targetsIn(ctx context.Context, e store.Entry, group func() (catalog.Group, error), from change.Target, size int) (names []change.Target, next change.Target, err error) {
	if from == "" {
		names = slices.Clone(e.Targets)
	} else {
		names, err = s.readableFrom(ctx, e.Index, from, size+1, group)
	}
	names, next = cutAt(names, size)
	if err != nil || from != "" || next == "" {
		return names, next, err
	}
	troubled, err := s.core.Store.TroubledTargets(ctx, e.Index, size)
	if err == nil && !e.Status.Ended() {
		var records []*rules.Target
		records, _, err = s.core.Store.TargetsSince(ctx, 0)
		var waiting []change.Target
		for _, t := range records {
			if (!t.Takes(e.Kind) || t.Busy != "" || !t.CanApply(e.Index)) && slices.Contains(t.Queue, e.Index) {
				waiting = append(waiting, t.Name)
			}
		}
		slices.Sort(waiting)
		troubled = append(troubled, waiting[:min(len(waiting), size-len(troubled))]...)
	}
	return slices.Compact(slices.Sorted(slices.Values(append(names, troubled...)))), next, err
}

package transaction

import (
	"context"
	"fmt"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
)

// Report is a transaction as its caller may see it.
type Report struct {
	store.Entry
	Proposals []ProposalReport
	// Pruned is set when the diffs were asked for, and retention has removed them.
	Pruned bool
}

// ProposalReport is one target's part of a Report.
type ProposalReport struct {
	rules.Proposal
	// Waiting says why the target is outstanding, if it is.
	Waiting string
	// Diff is what changes in the configuration, and Intents what happens to those.
	Diff    leaf.Diff
	Intents []owner.Event
}

// Describe returns a transaction with its proposals and, if asked, their diffs.
func (s *Service) Describe(ctx context.Context, i change.Index, withDiffs bool) (Report, error) {
	e, err := s.core.Store.Entry(ctx, i)
	if err != nil {
		return Report{}, err
	}
	var r Report
	caller := auth.From(ctx)
	if err := s.core.Store.Step(ctx, func(st *store.State) error {
		e.Transaction = *st.Transaction(i)
		pinned := withDiffs && rules.Pinned(st, i)
		waiting := waitsOf(st, i)
		for _, p := range st.Proposals(i) {
			if !caller.CanRead(p.Target) {
				continue
			}
			proposal := ProposalReport{Proposal: *p, Waiting: waiting[p.Target]}
			if withDiffs {
				proposal.Diff, proposal.Intents = owner.Config(st.Diff(p)), owner.Events(st.Diff(p))
				r.Pruned = r.Pruned || p.Revision != 0 && p.Revision <= st.Horizon() && !pinned
			}
			r.Proposals = append(r.Proposals, proposal)
		}
		return nil
	}); err != nil {
		return Report{}, err
	}
	censor := s.core.Censor(ctx)
	if r.Entry, err = visible(ctx, censor, e); err != nil {
		return Report{}, err
	}
	r.censor(censor)
	return r, nil
}

// waitsOf says why each target that holds a transaction up does so.
func waitsOf(st rules.State, i change.Index) map[change.Target]string {
	waiting := map[change.Target]string{}
	for _, w := range rules.Waits(st, i) {
		if waiting[w.Target] = w.String(); w.For == rules.ForDevice && st.Target(w.Target).Reason != "" {
			waiting[w.Target] += ": " + st.Target(w.Target).Reason
		} else if w.For == rules.ForDevice && st.Target(w.Target).Differs {
			waiting[w.Target] += ": " + st.Target(w.Target).Held().Text()
		}
	}
	return waiting
}

func (r Report) censor(censor service.Censor) {
	for n := range r.Proposals {
		p := &r.Proposals[n]
		p.Failure, p.Waiting = censor.Failure(p.Failure), censor.Text(p.Waiting)
	}
}

// visible returns what the caller may see of an entry.
func visible(ctx context.Context, censor service.Censor, e store.Entry) (store.Entry, error) {
	e, ok, err := censor.Entry(ctx, e)
	if err == nil && !ok {
		return store.Entry{}, failure.Denied.Errorf("%s may read none of the targets of transaction %d", auth.From(ctx).Name, e.Index)
	}
	return e, err
}

// Warnings returns what the caller should know of a transaction, apart from its failure.
func (r Report) Warnings() (lines []string) {
	if r.Warning != "" {
		lines = append(lines, r.Warning)
	}
	for _, p := range r.Proposals {
		if p.Warning != "" {
			lines = append(lines, fmt.Sprintf("%s: %s", p.Target, p.Warning))
		}
	}
	return lines
}

// Find returns the index of the transaction with this ID.
func (s *Service) Find(ctx context.Context, id string) (i change.Index, err error) {
	if err := change.CheckID(id); err != nil {
		return 0, err
	}
	err = s.core.Store.Step(ctx, func(st *store.State) error {
		tx := st.ByID(id)
		if tx == nil {
			return failure.NotFound.Errorf("there is no transaction with the ID %q", id)
		}
		i = tx.Index
		return nil
	})
	return i, err
}

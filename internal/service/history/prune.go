package history

import (
	"context"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Prune removes, until ctx ends, the history that is older than the retention setting. Every node may run it.
func (s *Service) Prune(ctx context.Context) {
	for {
		reloaded := s.core.Inventory.Changed()
		var again <-chan time.Time
		if retention := s.core.Inventory.Current().Retention; retention > 0 {
			if err := s.PruneBefore(ctx, time.Now().Add(-retention)); err != nil && ctx.Err() == nil {
				s.core.Log.Warn("cannot prune the history now", "cause", err)
			}
			again = time.After(min(max(retention/10, time.Second), time.Hour))
		}
		select {
		case <-again:
		case <-reloaded:
		case <-ctx.Done():
			return
		}
	}
}

// PruneBefore keeps the network readable as it was at cutoff and ever since, and whatever else is still needed.
// It removes the rest.
func (s *Service) PruneBefore(ctx context.Context, cutoff time.Time) error {
	st := s.core.Store
	limit, err := st.RevisionAt(ctx, cutoff)
	if failure.Pruned.Is(err) {
		return nil // The retention was raised.
	}
	if err != nil {
		return err
	}
	// Whatever begins from here on needs only revisions from limit on, so the needs are gathered without holding up writers.
	// A proposal goes from unfinished to stranded or stuck, and is looked for in that order.
	k := keeper{store: st, oldest: limit}
	for _, keep := range []func(context.Context) error{k.candidates, k.unfinished, k.held} {
		if err := keep(ctx); err != nil {
			return err
		}
	}
	horizon, _, err := st.Revisions(ctx)
	if err == nil && k.oldest > horizon {
		err = st.MoveHorizon(ctx, k.oldest)
	}
	if err != nil {
		return err
	}
	return st.Collect(ctx, cutoff)
}

// keeper finds the oldest revision that is needed.
type keeper struct {
	store  *store.Store
	oldest rules.Revision
}

// undoOf keeps what it takes to undo a proposal: its diff, and the versions from before it.
func (k *keeper) undoOf(proposals ...*rules.Proposal) {
	for _, p := range proposals {
		if p.Revision != 0 {
			k.oldest = min(k.oldest, p.Revision-1)
		}
	}
}

// candidates keeps their snapshots. One that is being committed counts until its transaction is decided.
func (k *keeper) candidates(ctx context.Context) error {
	candidates, err := k.store.UnfinishedCandidates(ctx)
	for _, c := range candidates {
		k.oldest = min(k.oldest, c.Snapshot)
	}
	return err
}

// unfinished keeps the undo of every unfinished transaction, among them those that wait for first contact,
// and the past that one of them goes back to.
func (k *keeper) unfinished(ctx context.Context) error {
	const perStep = 64
	unfinished, err := k.store.Unfinished(ctx, 0)
	if err != nil {
		return err
	}
	for some := range slices.Chunk(unfinished, perStep) {
		if err := k.store.Step(ctx, func(st *store.State) error {
			for _, i := range some {
				k.undoOf(st.Proposals(i)...)
				tx := st.Transaction(i)
				if subject := st.Transaction(tx.Subject); subject != nil && tx.Kind == change.KindRestore {
					k.oldest = min(k.oldest, subject.Revision)
				} else if subject != nil {
					k.undoOf(st.Proposals(subject.Index)...)
				}
			}
			return nil
		}); err != nil {
			return err
		}
	}
	return nil
}

// held keeps the undo of the proposals that hold a target, since rolling them back is the way out.
func (k *keeper) held(ctx context.Context) error {
	targets, err := k.store.Targets(ctx)
	if err != nil {
		return err
	}
	for _, t := range targets {
		if t.Held() == nil {
			continue
		}
		if err := k.store.Step(ctx, func(st *store.State) error {
			for _, i := range slices.Concat(t.Stranded, t.Stuck) {
				k.undoOf(st.Proposal(i, t.Name))
			}
			return nil
		}); err != nil {
			return err
		}
	}
	return nil
}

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
	k := keeper{store: st, oldest: limit}
	for _, keep := range []func(context.Context) error{k.candidates, k.uncommitted} {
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

// uncommitted keeps the past that a rollback, a revert or a restore is about to go back to. A transaction that waits
// for a device or holds one needs only its own diffs, which the store keeps.
func (k *keeper) uncommitted(ctx context.Context) error {
	const perStep = 64
	unfinished, err := k.store.Unfinished(ctx, 0)
	if err != nil {
		return err
	}
	for some := range slices.Chunk(unfinished, perStep) {
		if err := k.store.Step(ctx, func(st *store.State) error {
			for _, i := range some {
				tx := st.Transaction(i)
				if !tx.Uncommitted() {
					continue
				}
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

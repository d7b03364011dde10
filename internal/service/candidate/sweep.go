package candidate

import (
	"context"
	"time"

	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
	"github.com/lockstep-config/lockstep/internal/store"
)

const (
	// sweepEvery is how often the candidates are looked over when none changes, and sweepGap how often at most.
	sweepEvery = time.Second
	sweepGap   = 200 * time.Millisecond
	// recheckAfter is how long a workflow is taken to be running, and maxRechecks how many one sweep makes sure of.
	recheckAfter = 5 * time.Second
	maxRechecks  = 10
	// callTimeout keeps an absent Temporal from holding up the sweeps for good.
	callTimeout = 5 * time.Second
)

// Sweep gives each unfinished candidate a workflow until ctx ends: it starts one that is missing or has vanished,
// and tells it of changes. No call waits for this, so candidates work, and expire, while Temporal is away.
func (s *Service) Sweep(ctx context.Context) {
	changes := s.core.Store.Watch(store.OnCandidates)
	defer changes.Close()
	w := sweeper{Service: s, told: map[string]told{}}
	for failing := false; ; {
		err := w.sweep(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			s.core.Log.Warn("cannot bring the Candidate workflows up to date", "cause", err)
		}
		failing = err != nil
		select {
		case <-time.After(sweepGap):
		case <-ctx.Done():
			return
		}
		select {
		case <-changes.C:
		case <-time.After(sweepEvery):
		case <-ctx.Done():
			return
		}
	}
}

type sweeper struct {
	*Service
	told map[string]told
}

// told is what a workflow was last told of, and when it was last known to run.
type told struct {
	news news
	at   time.Time
}

// news is what the UI shows of a candidate, as far as it changes.
type news struct {
	status           mvcc.Status
	writes, blockers int
}

func (w *sweeper) sweep(ctx context.Context) error {
	candidates, err := w.core.Store.UnfinishedCandidates(ctx)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	unfinished, rechecks := make(map[string]bool, len(candidates)), 0
	// With many candidates, each is rechecked less often, so that all have their turn.
	patience := max(recheckAfter, time.Duration(len(candidates)/maxRechecks)*2*sweepEvery)
	for _, c := range candidates {
		unfinished[c.ID] = true
		now := told{news{c.Status, c.Written.Count, len(c.WaitingFor(time.Now()))}, time.Now()}
		switch last := w.told[c.ID]; {
		case last.news != now.news:
			err = w.core.Dispatcher.WakeCandidate(ctx, c)
		case now.at.Sub(last.at) > patience && rechecks < maxRechecks:
			rechecks++
			err = w.core.Dispatcher.StartCandidate(ctx, c)
		default:
			continue
		}
		if err != nil {
			return err
		}
		w.told[c.ID] = now
	}
	for id := range w.told {
		if !unfinished[id] {
			if err := w.core.Dispatcher.EndCandidate(ctx, id); err != nil {
				return err
			}
			delete(w.told, id)
		}
	}
	return nil
}

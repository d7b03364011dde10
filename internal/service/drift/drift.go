// Package drift compares devices with what was applied to them, on request and periodically.
package drift

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/device/master"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Service is safe for concurrent use.
type Service struct {
	core         *service.Core
	transactions *transaction.Service
}

// New returns the service.
func New(core *service.Core) *Service {
	return &Service{core: core, transactions: transaction.New(core)}
}

// Check compares the named or selected devices, or all, with what was applied to them.
func (s *Service) Check(ctx context.Context, names ...change.Target) ([]master.Drift, error) {
	targets, err := s.core.Readable(ctx, names...)
	if err != nil {
		return nil, err
	}
	drifts := s.core.Fleet.Drifts(ctx, targets)
	censor := s.core.Censor(ctx)
	for n := range drifts {
		drifts[n].Err = censor.Error(drifts[n].Err)
	}
	return drifts, s.noteDrift(ctx, drifts)
}

func (s *Service) noteDrift(ctx context.Context, drifts []master.Drift) error {
	return s.core.Store.Step(ctx, func(st *store.State) error {
		for _, d := range drifts {
			if d.Err == nil {
				st.Target(d.Target).Drifted = len(d.Diff)
				rules.Observe(st, d.Target, d.Unread)
			}
		}
		return nil
	})
}

// Watch runs the periodic checks of the targets that this node masters, until ctx ends.
func (s *Service) Watch(ctx context.Context) {
	ctx = auth.With(ctx, auth.System("drift-check"))
	tick := time.NewTicker(250 * time.Millisecond)
	defer tick.Stop()
	due := map[change.Target]time.Time{}
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		var names []change.Target
		next, now := map[change.Target]time.Time{}, time.Now()
		for _, t := range s.core.Inventory.Current().Targets() {
			if t.Drift.Mode == config.DriftOff || !s.core.Fleet.Masters(t.Name) {
				continue
			}
			switch at, planned := due[t.Name]; {
			case !planned || at.Sub(now) > t.Drift.Interval:
				next[t.Name] = now.Add(rand.N(t.Drift.Interval)) // This spreads the checks out.
			case at.After(now):
				next[t.Name] = at
			default:
				next[t.Name], names = now.Add(t.Drift.Interval), append(names, t.Name)
			}
		}
		if due = next; len(names) > 0 {
			s.checkDrift(ctx, names)
		}
	}
}

func (s *Service) checkDrift(ctx context.Context, names []change.Target) {
	drifts := s.core.Fleet.Drifts(ctx, names)
	if err := s.noteDrift(ctx, drifts); err != nil {
		return // The lease reports the store's trouble.
	}
	for _, d := range drifts {
		target, err := s.core.Inventory.Current().Target(d.Target)
		if err != nil || len(d.Diff) == 0 {
			continue
		}
		s.core.Log.Warn("the device has drifted", "target", d.Target, "leaves", len(d.Diff))
		if target.Drift.Mode == config.DriftRepair {
			if err := s.repair(ctx, d.Target); err != nil && ctx.Err() == nil {
				s.core.Log.Warn("cannot repair the drift", "target", d.Target, "cause", err)
			}
		}
	}
}

// repair submits a sync, unless the target has other work: an earlier repair, perhaps.
func (s *Service) repair(ctx context.Context, name change.Target) error {
	var idle bool
	if err := s.core.Store.Step(ctx, func(st *store.State) error {
		t := st.Target(name)
		idle = len(t.Queue) == 0 && t.Link == rules.LinkReady && t.Doubt == ""
		return nil
	}); err != nil || !idle {
		return err
	}
	_, err := s.transactions.Submit(ctx, change.Request{Sync: []change.Target{name}, Message: "repair drift"}, transaction.Options{Until: transaction.UntilCommitted})
	return err
}

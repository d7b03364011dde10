package coordinator

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Drift is how one device differs from what was applied to it.
type Drift struct {
	Target change.Target
	// Diff has what was applied as Old, and what the device holds as New.
	Diff leaf.Diff
	// Err is set when the device could not be checked.
	Err error
}

// parallelChecks bounds the devices that are read at once.
const parallelChecks = 16

// Readable returns the targets that names and selectors stand for, sorted; given none, all. A selector
// stands only for those that the caller may read, and a name that the caller may not read is an error.
func (c *Coordinator) Readable(ctx context.Context, names ...change.Target) ([]change.Target, error) {
	caller, inv := auth.From(ctx), c.Inventory.Current()
	var all []change.Target
	if len(names) == 0 {
		for _, t := range inv.Targets() {
			all = append(all, t.Name)
		}
	}
	for _, name := range names {
		if !name.IsSelector() {
			if err := caller.Require(auth.Read, name); err != nil {
				return nil, err
			}
		}
		matches, err := inv.Select(name)
		if err != nil {
			return nil, err
		}
		all = append(all, matches...)
	}
	slices.Sort(all)
	return slices.DeleteFunc(slices.Compact(all), func(name change.Target) bool { return !caller.CanRead(name) }), nil
}

// Drift compares the named or selected devices, or all, with what was applied to them.
func (c *Coordinator) Drift(ctx context.Context, names ...change.Target) ([]Drift, error) {
	targets, err := c.Readable(ctx, names...)
	if err != nil {
		return nil, err
	}
	drifts := c.drifts(ctx, targets)
	return drifts, c.noteDrift(ctx, drifts)
}

func (c *Coordinator) drifts(ctx context.Context, targets []change.Target) []Drift {
	drifts, inv := make([]Drift, len(targets)), c.Inventory.Current()
	var checks errgroup.Group
	checks.SetLimit(parallelChecks)
	for n, name := range targets {
		checks.Go(func() error {
			d := &drifts[n]
			target, err := inv.Target(name)
			if d.Target, d.Err = name, err; err == nil {
				d.Diff, d.Err = c.Fleet.Drift(ctx, target)
			}
			return nil
		})
	}
	_ = checks.Wait() // Each error is its target's own.
	return drifts
}

func (c *Coordinator) noteDrift(ctx context.Context, drifts []Drift) error {
	return c.Store.Step(ctx, func(st *store.State) error {
		for _, d := range drifts {
			if d.Err == nil {
				st.Target(d.Target).Drifted = len(d.Diff)
			}
		}
		return nil
	})
}

// WatchDrift runs the periodic checks of the targets that this node masters, until ctx ends.
func (c *Coordinator) WatchDrift(ctx context.Context) {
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
		for _, t := range c.Inventory.Current().Targets() {
			if t.Drift.Mode == config.DriftOff || !c.Fleet.Masters(t.Name) {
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
			c.checkDrift(ctx, names)
		}
	}
}

func (c *Coordinator) checkDrift(ctx context.Context, names []change.Target) {
	drifts := c.drifts(ctx, names)
	if err := c.noteDrift(ctx, drifts); err != nil {
		return // The lease reports the store's trouble.
	}
	for _, d := range drifts {
		target, err := c.Inventory.Current().Target(d.Target)
		if err != nil || len(d.Diff) == 0 {
			continue
		}
		c.Log.Warn("the device has drifted", "target", d.Target, "leaves", len(d.Diff))
		if target.Drift.Mode == config.DriftRepair {
			if err := c.repair(ctx, d.Target); err != nil && ctx.Err() == nil {
				c.Log.Warn("cannot repair the drift", "target", d.Target, "cause", err)
			}
		}
	}
}

// repair submits a sync, unless the target has other work: an earlier repair, perhaps.
func (c *Coordinator) repair(ctx context.Context, name change.Target) error {
	var idle bool
	if err := c.Store.Step(ctx, func(st *store.State) error {
		t := st.Target(name)
		idle = len(t.Queue) == 0 && t.Link == rules.LinkReady
		return nil
	}); err != nil || !idle {
		return err
	}
	_, err := c.Submit(ctx, change.Request{Sync: []change.Target{name}, Message: "repair drift"}, Options{Until: UntilCommitted})
	return err
}

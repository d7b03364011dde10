package targets

import (
	"context"
	"fmt"
	"maps"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Reloaded is what a new inventory changed.
type Reloaded struct {
	Added, Changed, Removed []change.Target
	// Warnings names the stored configuration that a changed model does not accept, and the work that was given up.
	Warnings []string
}

// ReloadOptions adjust Reload.
type ReloadOptions struct {
	Force bool
	// DryRun reports what would change, and changes nothing.
	DryRun bool
}

// Reload puts a new inventory in force. It refuses to remove a target with unfinished transactions, unless forced,
// which takes them back. accept is the caller's last chance to refuse, once nothing else stands in the way.
// Calls must not overlap.
func (s *Service) Reload(ctx context.Context, next *inventory.Inventory, o ReloadOptions, accept func() error) (Reloaded, error) {
	if err := auth.From(ctx).Require(auth.Admin); err != nil {
		return Reloaded{}, err
	}
	current := s.core.Inventory.Current()
	stored, err := s.core.Store.Targets(ctx)
	if err != nil {
		return Reloaded{}, err
	}
	var busy []*rules.Target
	for _, t := range stored {
		if _, err := next.Target(t.Name); err == nil || len(t.Queue) == 0 {
			continue
		}
		if _, err := current.Target(t.Name); err == nil && !o.Force {
			return Reloaded{}, failure.Precondition.Errorf(
				`cannot remove %s: transaction %d is unfinished there; wait for it, roll it back, or run "lockstep reload --force"`,
				t.Name, t.Queue[0])
		}
		busy = append(busy, t)
	}
	if !o.DryRun {
		if err := accept(); err != nil {
			return Reloaded{}, err
		}
		s.core.Inventory.Replace(next)
	}
	r := compare(current, next)
	for _, t := range busy {
		if !o.Force {
			r.Warnings = append(r.Warnings, orphaned(t))
			continue
		}
		if o.DryRun {
			r.Warnings = append(r.Warnings, fmt.Sprintf("%s: would give up %d unfinished transactions", t.Name, len(t.Queue)))
			continue
		}
		if err := s.core.Store.Step(ctx, func(st *store.State) error { rules.Drop(st, t.Name); return nil }); err != nil {
			return r, err
		}
		r.Warnings = append(r.Warnings, fmt.Sprintf("%s: gave up %d unfinished transactions", t.Name, len(t.Queue)))
	}
	misfits, err := s.holdAgainstModels(ctx, next, stored, o.DryRun)
	r.Warnings = append(r.Warnings, misfits...)
	return r, err
}

func orphaned(t *rules.Target) string {
	return fmt.Sprintf(`%s is not in the inventory, and transaction %d waits for it; put it back, or run "lockstep reload --force"`,
		t.Name, t.Queue[0])
}

func compare(current, next *inventory.Inventory) (r Reloaded) {
	for _, t := range next.Targets() {
		switch was, err := current.Target(t.Name); {
		case err != nil:
			r.Added = append(r.Added, t.Name)
		case !was.SameDevice(t) || was.Drift != t.Drift || !maps.Equal(was.Labels, t.Labels):
			r.Changed = append(r.Changed, t.Name)
		}
	}
	for _, t := range current.Targets() {
		if _, err := next.Target(t.Name); err != nil {
			r.Removed = append(r.Removed, t.Name)
		}
	}
	return r
}

// Review logs what the inventory that a node starts with leaves unaccounted for in the store.
func (s *Service) Review(ctx context.Context) {
	inv := s.core.Inventory.Current()
	stored, err := s.core.Store.Targets(ctx)
	for _, t := range stored {
		if _, err := inv.Target(t.Name); err != nil && len(t.Queue) > 0 {
			s.core.Log.Warn(orphaned(t))
		}
	}
	if err == nil {
		_, err = s.holdAgainstModels(ctx, inv, stored, false)
	}
	if err != nil && ctx.Err() == nil {
		s.core.Log.Warn("cannot check the stored configuration against the models", "cause", err)
	}
}

// holdAgainstModels checks the stored configuration of each target whose model has changed. What no longer fits
// is reported and kept: it counts again if the model takes it back.
func (s *Service) holdAgainstModels(ctx context.Context, inv *inventory.Inventory, stored []*rules.Target, dryRun bool) ([]string, error) {
	findings := map[change.Target]rules.Findings{}
	checkedWith := map[change.Target]string{}
	for _, t := range stored {
		checkedWith[t.Name] = t.Model
	}
	var warnings []string
	for _, target := range inv.Targets() {
		found := rules.Findings{Model: target.Model.Digest()}
		if was := checkedWith[target.Name]; was == found.Model {
			continue
		} else if was != "" {
			leaves, err := s.core.Store.Leaves(ctx, target.Name, leaf.Root, store.Latest)
			if err != nil {
				return warnings, err
			}
			if found.Misfit = misfit(target, leaves); found.Misfit != "" {
				warnings = append(warnings, fmt.Sprintf("%s: %s", target.Name, found.Misfit))
			}
		}
		findings[target.Name] = found
	}
	if dryRun {
		return warnings, nil
	}
	for name, found := range findings {
		if found.Misfit != "" {
			s.core.Log.Warn(`the model no longer accepts all that is stored; see "lockstep targets"`, "target", name)
		}
	}
	return warnings, s.core.Store.Step(ctx, func(st *store.State) error {
		for name, found := range findings {
			t := st.Target(name)
			t.Model, t.Misfit = found.Model, found.Misfit
		}
		return nil
	})
}

func misfit(target *inventory.Target, leaves []leaf.Leaf) string {
	config, misfits := tree.FromLeaves(target.Model, leaves)
	if len(misfits) > 0 {
		return fmt.Sprintf("its model no longer accepts %d stored leaves, which are kept; the first is %v", len(misfits), misfits[0])
	}
	if err := config.Validate(); err != nil && len(leaves) > 0 {
		first, _, _ := strings.Cut(err.Error(), "\n")
		return "its stored configuration breaks its model, and is kept: " + first
	}
	return ""
}

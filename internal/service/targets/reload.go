package targets

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// ReloadOptions adjust Reload.
type ReloadOptions struct {
	Force bool
	// DryRun reports what would change, and changes nothing.
	DryRun bool
	// Following is set when another node has asked for the reload. That node has told the store of the new targets.
	Following bool
}

// Reloaded is what a new inventory changed.
type Reloaded struct {
	Added, Changed, Removed []change.Target
	Renamed                 []Rename
	Scopes                  []ScopeChange
	// Warnings names the stored configuration that a changed model does not accept, and the work that was given up.
	Warnings []string
}

// ScopeChange says what Lockstep begins and ceases to manage of some targets.
type ScopeChange struct {
	Targets        []change.Target
	Enters, Leaves []string
}

// Reload puts a new inventory in force. It refuses to remove a target with unfinished transactions, unless forced,
// which takes them back. accept is the caller's last chance to refuse, once nothing else stands in the way.
// Calls must not overlap.
func (s *Service) Reload(ctx context.Context, next *inventory.Inventory, o ReloadOptions, accept func() error) (Reloaded, error) {
	if err := cmp.Or(auth.From(ctx).Require(auth.Admin), next.Conflict()); err != nil {
		return Reloaded{}, err
	}
	current := s.core.Inventory.Current()
	stored, err := s.core.Store.Targets(ctx)
	if err != nil {
		return Reloaded{}, err
	}
	renames, err := s.renames(ctx, next, stored)
	if err != nil {
		return Reloaded{}, err
	}
	busy, err := leaving(current, next, stored, renames, o.Force)
	if err != nil {
		return Reloaded{}, err
	}
	if !o.DryRun {
		if err := accept(); err != nil {
			return Reloaded{}, err
		}
		if !o.Following {
			if err := s.record(ctx, next, stored, renames); err != nil {
				return Reloaded{}, err
			}
		}
		s.core.Inventory.Replace(next)
		if err := s.depart(ctx, current, next); err != nil {
			return Reloaded{}, err
		}
	}
	r := compare(current, next, stored)
	for _, t := range busy {
		switch {
		case !o.Force:
			r.Warnings = append(r.Warnings, orphaned(t))
		case o.DryRun:
			r.Warnings = append(r.Warnings, fmt.Sprintf("%s: would give up %d unfinished transactions", t.Name, len(t.Queue)))
		default:
			if err := s.core.Store.Step(ctx, func(st *store.State) error { rules.Drop(st, t.Name); return nil }); err != nil {
				return r, err
			}
			r.Warnings = append(r.Warnings, fmt.Sprintf("%s: gave up %d unfinished transactions", t.Name, len(t.Queue)))
		}
	}
	misfits, err := s.holdAgainstModels(ctx, next, stored, o.DryRun)
	r.Warnings = append(r.Warnings, misfits...)
	return r, err
}

// leaving returns the targets that are not in the next inventory, and have unfinished transactions.
func leaving(current, next *inventory.Inventory, stored []*rules.Target, renames []Rename, force bool) (busy []*rules.Target, err error) {
	for _, t := range stored {
		if _, err := next.Target(t.Name); err == nil || len(t.Queue) == 0 || slices.ContainsFunc(renames, func(r Rename) bool { return r.From == t.Name }) {
			continue
		}
		if _, err := current.Target(t.Name); err == nil && !force {
			return nil, failure.Precondition.Errorf(
				`cannot remove %s: transaction %d is unfinished there; wait for it, roll it back, or run "lockstep reload --force"`,
				t.Name, t.Queue[0])
		}
		busy = append(busy, t)
	}
	return busy, nil
}

func orphaned(t *rules.Target) string {
	return fmt.Sprintf(`%s is not in the inventory, and transaction %d waits for it; put it back, or run "lockstep reload --force"`,
		t.Name, t.Queue[0])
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

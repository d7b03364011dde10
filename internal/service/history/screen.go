package history

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
)

// Screen checks the names and selectors that a caller has given, before anything else resolves them.
// Its verdict is the same whether or not the targets exist that the caller may not read.
func (s *Service) Screen(ctx context.Context, access auth.Access, names ...change.Target) error {
	caller, inv := auth.From(ctx), s.core.Inventory.Current()
	for _, name := range names {
		if !name.IsSelector() {
			if err := caller.RequireNamed(access, name); err != nil {
				return err
			}
		}
		if _, err := inv.SelectAmong(name, caller.CanRead); err != nil {
			return err
		}
	}
	return nil
}

// ScreenRequest is Screen for the targets of a request. One whose ID is known passes,
// since it stands for the targets that it had at first.
func (s *Service) ScreenRequest(ctx context.Context, r change.Request, id string) error {
	refusal := s.Screen(ctx, auth.Write, slices.Concat(slices.Sorted(maps.Keys(r.Changes)), r.Sync, r.Import, r.Targets)...)
	if refusal == nil {
		return nil
	}
	if change.CheckID(id) == nil {
		if _, err := s.core.Store.Submission(ctx, id); err == nil {
			return nil
		}
	}
	return cmp.Or(r.Check(), refusal)
}

// Readable is Coordinator.Readable after Screen, so each name and selector stands for at least one target.
func (s *Service) Readable(ctx context.Context, names ...change.Target) ([]change.Target, error) {
	if err := s.Screen(ctx, auth.Read, names...); err != nil {
		return nil, err
	}
	return s.core.Readable(ctx, names...)
}

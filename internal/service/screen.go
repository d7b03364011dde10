package service

import (
	"context"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
)

// Screen checks the names and selectors that a caller has given, before anything else resolves them.
// Its verdict is the same whether or not the targets exist that the caller may not read.
func (c *Core) Screen(ctx context.Context, access auth.Access, names ...change.Target) error {
	_, err := c.screen(ctx, access, names)
	return err
}

// screenRequest screens all that a request names. A name or a selector that a stored intent already has may stand for
// no target, since targets come and go. A new one that does is most likely mistyped, and would wipe what the intent has.
func (c *Core) screenRequest(ctx context.Context, r change.Request) error {
	verdicts := map[change.Target]error{}
	for _, in := range r.Intents {
		for _, name := range in.Named() {
			err, known := verdicts[name]
			if !known {
				err = c.Screen(ctx, auth.Write, name)
				verdicts[name] = err
			}
			if failure.NotFound.Is(err) {
				stored, unread := c.Planner.Stored(ctx, in.Name)
				if unread != nil && !failure.NotFound.Is(unread) {
					return unread
				} else if stored.Config[name] != nil {
					continue
				}
			}
			if err != nil {
				return fmt.Errorf("%s: %w", in.Place(name, 0), err)
			}
		}
	}
	return c.Screen(ctx, auth.Write, r.Named()...)
}

func (c *Core) screen(ctx context.Context, access auth.Access, names []change.Target) (all []change.Target, err error) {
	caller, inv := auth.From(ctx), c.Inventory.Current()
	for _, name := range names {
		if named := inventory.Named(name); named != nil {
			if err := caller.RequireNamed(access, named...); err != nil {
				return nil, err
			}
		}
		matches, err := inv.SelectAmong(name, caller.CanRead)
		if err != nil {
			return nil, err
		}
		all = append(all, matches...)
	}
	return all, nil
}

// Readable returns the targets that names and selectors stand for, sorted; given none, all. A selector
// stands only for those that the caller may read, and a name that the caller may not read is an error, also in a list.
func (c *Core) Readable(ctx context.Context, names ...change.Target) ([]change.Target, error) {
	all, err := c.screen(ctx, auth.Read, names)
	if caller := auth.From(ctx); len(names) == 0 {
		for _, t := range c.Inventory.Current().Targets() {
			if caller.CanRead(t.Name) {
				all = append(all, t.Name)
			}
		}
	}
	slices.Sort(all)
	return slices.Compact(all), err
}

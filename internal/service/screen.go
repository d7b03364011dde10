package service

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/inventory"
)

// Screen checks the names and selectors that a caller has given, before anything else resolves them.
// Its verdict is the same whether or not the targets exist that the caller may not read.
func (c *Core) Screen(ctx context.Context, access auth.Access, names ...change.Target) error {
	_, err := c.screen(ctx, access, names)
	return err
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

package catalog

import (
	"context"
	"fmt"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/memo"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Group is the targets of a transaction or a rollout, in the order of their names. A Choice reads it.
type Group []number

func (g Group) bytes() int { return 4 * len(g) }

// Of returns all the targets of an entry as the store gave it, even if that is brief.
func (c *Catalog) Of(ctx context.Context, e store.Entry) (Group, error) {
	if e.Omitted == 0 {
		return c.Group(e.Targets), nil
	}
	return c.remember(ctx, fmt.Sprintf("transaction %d %s", e.Index, e.ID), e.Sketch.Width, func() ([]change.Target, error) {
		return c.store.TargetsOf(ctx, e.Index, "", e.Sketch.Width)
	})
}

// OfRollout returns the targets that a rollout changes.
func (c *Catalog) OfRollout(ctx context.Context, r *rollout.Rollout) (Group, error) {
	return c.remember(ctx, "rollout "+r.Name, r.Width, func() ([]change.Target, error) {
		layout, err := c.store.Layout(ctx, r.Name)
		return layout.Targets, err
	})
}

func (c *Catalog) remember(ctx context.Context, question string, width int, read func() ([]change.Target, error)) (Group, error) {
	edition, err := c.store.Edition(ctx)
	if err != nil {
		return nil, err
	}
	return memo.Remember(c.kept, memo.Key{Question: question, Version: edition}, func() (Group, int, error) {
		if err := effort.Spend(ctx, width); err != nil {
			return nil, 0, err
		}
		targets, err := read()
		group := c.Group(targets)
		return group, entryBytes + group.bytes(), err
	})
}

// entryBytes is what the memo takes for an answer, beside that itself.
const entryBytes = 300

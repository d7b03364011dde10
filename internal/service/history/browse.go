package history

import (
	"context"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// stretch is how many leaves a Cursor reads at once. More would be wasted on a subtree that it then skips.
const stretch = 32

// Cursor goes through a target's leaves in the order of their paths. It costs what it passes, and nothing for what it skips.
// It is not safe for concurrent use.
type Cursor struct {
	*Service
	target *inventory.Target
	view   store.View
	past   bool

	text  string
	ahead []Blame
	rest  store.Span
}

// Browse returns a cursor on what a target had just after a transaction, or for zero has now.
func (s *Service) Browse(ctx context.Context, of store.Subject, at change.Index) (*Cursor, error) {
	target, err := s.readable(ctx, of.Name)
	revision := store.Latest
	if err == nil && at != 0 {
		revision, err = s.Revision(ctx, at)
	}
	if err != nil {
		return nil, err
	}
	view, err := s.core.Store.View(ctx, of, revision)
	return &Cursor{Service: s, target: target, view: view, past: at != 0}, err
}

// Start puts the cursor before a span. Given a text, it may pass over leaves that have it neither in their path nor in their value.
func (c *Cursor) Start(span store.Span, text string) { c.ahead, c.rest, c.text = nil, span, text }

// Skip moves the cursor past all that comes before a path.
func (c *Cursor) Skip(to leaf.Path) {
	for len(c.ahead) > 0 && c.ahead[0].Path < to {
		c.ahead = c.ahead[1:]
	}
	c.rest = c.rest.Since(to)
}

// Peek returns the leaf that lies so many places ahead, or nil if the span ends before that.
func (c *Cursor) Peek(ctx context.Context, places int) (*Blame, error) {
	for len(c.ahead) <= places {
		if c.rest.Empty() {
			return nil, nil
		}
		found, rest, err := c.view.Read(ctx, c.rest, stretch, c.text)
		if c.rest = rest; err != nil {
			return nil, err
		}
		for _, b := range found {
			for _, b.Leaf = range c.target.Scope.Leaves([]leaf.Leaf{b.Leaf}) {
				c.ahead = append(c.ahead, b)
			}
		}
	}
	return &c.ahead[places], nil
}

// Finish fails if what was read may be incomplete. Otherwise it fills in who set and who owns these leaves, which is known only of the present.
func (c *Cursor) Finish(ctx context.Context, leaves []Blame) error {
	if c.past {
		for n, b := range leaves {
			leaves[n] = Blame{Leaf: b.Leaf}
		}
		return c.view.Check(ctx)
	}
	entries := map[rules.Index]store.Entry{0: {}}
	for n, b := range leaves {
		e, known := entries[b.Index]
		if !known {
			var err error
			if e, err = c.core.Store.BriefEntry(ctx, b.Index, 1); err != nil {
				return err
			}
		}
		entries[b.Index], leaves[n].Caller, leaves[n].Time = e, e.Caller, e.Created
	}
	// Who owns what is kept with the target's tree, which is not worth loading for a target without intents.
	intents, _, err := c.view.Read(ctx, store.Beneath(owner.Digests), 1, "")
	if err != nil || len(intents) == 0 || len(leaves) == 0 {
		return err
	}
	return c.owners(ctx, c.target, leaves)
}

func (s *Service) owners(ctx context.Context, target *inventory.Target, leaves []Blame) error {
	return s.core.Trees.ReadOwned(ctx, target, func(_ *tree.Tree, ledger *owner.Ledger, _ rules.Revision) error {
		for n, b := range leaves {
			leaves[n].Intents = ledger.Owners(b.Path)
		}
		return nil
	})
}

// DiffFrom returns what Diff has for one target, from a path on: all of that, or else at least limit edits.
func (s *Service) DiffFrom(ctx context.Context, a, b change.Index, of store.Subject, start leaf.Path, limit int) (diff leaf.Diff, err error) {
	target, err := s.readable(ctx, of.Name)
	if err != nil {
		return nil, err
	}
	from, to, err := s.revisions(ctx, a, b)
	for rest := store.Configuration.Since(start); err == nil && !rest.Empty() && len(diff) < limit; {
		var some leaf.Diff
		some, rest, err = s.core.Store.ChangedIn(ctx, of, min(from, to), max(from, to), rest, limit)
		diff = append(diff, target.Scope.Diff(some)...)
	}
	if from > to {
		diff = diff.Invert()
	}
	return diff, err
}

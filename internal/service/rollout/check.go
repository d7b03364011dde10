package rollout

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// within says in which wave or check of the plan an error lies.
func within(err error, part string, n int) error {
	kind, definite := failure.KindOf(err)
	if !definite {
		kind = failure.Invalid
	}
	return kind.Errorf("rollout: %s %d: %w", part, n+1, err)
}

// cover validates each check against the models of all that it will read, and returns the targets that each names.
func (s *Service) cover(ctx context.Context, l store.Layout) ([][]change.Target, error) {
	covered := make([][]change.Target, len(l.Plan.Checks))
	for n, c := range l.Plan.Checks {
		var err error
		switch {
		case c.HTTP != "":
			err = s.allowed(c.HTTP)
		case c.Targets == "":
			err = s.fits(c, l.Targets)
		default:
			if covered[n], err = s.core.Readable(ctx, c.Targets); err == nil {
				err = s.fits(c, covered[n])
			}
		}
		if err != nil {
			return nil, within(err, "check", n)
		}
	}
	return covered, nil
}

func (s *Service) fits(c change.Check, targets []change.Target) error {
	inv, seen := s.core.Inventory.Current(), map[*schema.Model]bool{}
	for _, name := range targets {
		target, err := inv.Target(name)
		if err != nil {
			return err
		}
		if !seen[target.Model] {
			if _, err := compile(c, target.Model); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
		seen[target.Model] = true
	}
	return nil
}

// probe is a check as one model understands it.
type probe struct {
	path    path.Path
	pattern schema.Pattern
	// config is set if it reads configuration as well as state.
	config bool
	// wanted holds the check's value as each leaf that it can match takes it.
	wanted map[*schema.Node]leaf.Value
}

func compile(c change.Check, model *schema.Model) (p probe, err error) {
	if p.path, err = path.Parse(c.Path); err != nil {
		return p, err
	}
	if p.pattern, err = model.Pattern(p.path); err != nil {
		return p, err
	}
	p.wanted = map[*schema.Node]leaf.Value{}
	var unfit error
	for _, n := range ends(p.pattern.Root(), map[*schema.Selector]bool{}) {
		switch p.config = p.config || n.Config; {
		case !n.HasValue():
			return p, fmt.Errorf("%s is no leaf; name one beneath it", c.Path)
		case n.Secret():
			return p, fmt.Errorf("%s takes in a secret, which no check may read", c.Path)
		case c.Value() != nil:
			if value, err := n.Canonical(c.Value()); err == nil {
				p.wanted[n] = value
			} else {
				unfit = errors.Join(unfit, err)
			}
		}
	}
	if unfit != nil && len(p.wanted) == 0 {
		return p, fmt.Errorf("%s: %w", c.Path, unfit)
	}
	return p, nil
}

// ends returns the nodes at which a pattern can match.
func ends(s *schema.Selector, seen map[*schema.Selector]bool) (nodes []*schema.Node) {
	if seen[s] {
		return nil
	}
	if seen[s] = true; s.Final {
		return []*schema.Node{s.Node}
	}
	for _, next := range s.Next {
		nodes = slices.Concat(nodes, ends(next, seen))
	}
	return nodes
}

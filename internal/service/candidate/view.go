package candidate

import (
	"context"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// atSnapshot lends a target's configuration as the candidate's snapshot has it. That is the cached tree with the later
// commits taken out for the moment, so nothing is copied. use must leave it as it is.
func (s *Service) atSnapshot(ctx context.Context, c *mvcc.Candidate, target *inventory.Target, use func(*tree.Tree) error) error {
	// Changes to the target wait while its tree is lent, so most of those commits are read beforehand.
	_, known, err := s.core.Store.Revisions(ctx)
	if err != nil {
		return err
	}
	later, err := s.core.Store.Between(ctx, target.Name, c.Snapshot, known)
	if err != nil {
		return err
	}
	return s.core.Trees.Read(ctx, target, func(config *tree.Tree, at rules.Revision) error {
		if at > known {
			latest, err := s.core.Store.Between(ctx, target.Name, known, at)
			if err != nil {
				return err
			}
			later = later.Then(latest)
		}
		later = target.Scope.Diff(later)
		config.Patch(later.Invert())
		defer config.Patch(later)
		return use(config)
	})
}

// effects returns what each plan does after those before it. The tree is left as it was.
func effects(config *tree.Tree, plans ...*tree.Plan) ([]leaf.Diff, error) {
	diffs := make([]leaf.Diff, 0, len(plans))
	defer func() { config.Patch(leaf.Compose(diffs).Invert()) }()
	for _, plan := range plans {
		diff, err := config.Apply(plan)
		if err != nil {
			return nil, err
		}
		diffs = append(diffs, diff)
	}
	return diffs, nil
}

func compile(model *schema.Model, writes []*change.Change) ([]*tree.Plan, error) {
	plans := make([]*tree.Plan, len(writes))
	for n, w := range writes {
		var err error
		if plans[n], err = tree.Compile(model, *w); err != nil {
			return nil, err
		}
	}
	return plans, nil
}

// onTarget names the target on each line of a failure.
func onTarget(name change.Target, err error) error {
	kind, definite := failure.KindOf(err)
	if !definite || kind == failure.Unavailable {
		return err
	}
	return kind.Errorf("%s: %s", name, strings.ReplaceAll(err.Error(), "\n", "\n"+string(name)+": "))
}

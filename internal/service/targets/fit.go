package targets

import (
	"context"
	"fmt"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// holdAgainstModels checks the stored configuration of each target whose model has changed. What is in its scope
// and no longer fits is reported and kept. What has left its scope is none of its concern.
func (s *Service) holdAgainstModels(ctx context.Context, inv *inventory.Inventory, stored []*rules.Target, dryRun bool) ([]string, error) {
	findings := map[change.Target]rules.Findings{}
	checkedWith := map[change.Target]string{}
	for _, t := range stored {
		checkedWith[t.Name] = t.Model
	}
	var warnings []string
	for _, target := range inv.Targets() {
		found := rules.Findings{Model: target.Model.Digest() + target.Scope.ID().Ignored}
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
	config, misfits := target.Scope.Tree(leaves)
	if len(misfits) > 0 {
		return fmt.Sprintf("its model no longer accepts %d stored leaves, which are kept; the first is %v", len(misfits), misfits[0])
	}
	if err := config.Validate(); err != nil && config.Len() > 0 {
		first, _, _ := strings.Cut(err.Error(), "\n")
		return "its stored configuration breaks its model, and is kept: " + first
	}
	return ""
}

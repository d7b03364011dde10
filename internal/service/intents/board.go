package intents

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
)

// Board keeps what List says up to date, for callers who all have the same rights. Until an intent is applied or the
// inventory is reloaded, it looks only at the targets that have changed. It is safe for concurrent use.
type Board struct {
	service *Service

	mu sync.Mutex
	// inventory is nil while the reports are not known to be true of generation.
	inventory  *inventory.Inventory
	generation store.Generation
	reports    []*Report
}

// NewBoard returns one that has yet to look.
func (s *Service) NewBoard() *Board { return &Board{service: s} }

// targetRows is the effort of looking at one target.
const targetRows = 5

// Read lends the reports, which must be neither changed nor kept.
func (b *Board) Read(ctx context.Context, read func([]*Report) error) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	core := b.service.core
	changed, generation, err := core.Store.TargetsSince(ctx, b.generation)
	if err != nil {
		return err
	}
	inv := core.Inventory.Current()
	kept := b.inventory == inv && len(changed) <= len(inv.Targets())/2
	if kept {
		if err := effort.Spend(ctx, targetRows*len(changed)); err != nil {
			return err
		}
	}
	b.inventory = nil
	for n := 0; n < len(changed) && kept && err == nil; n++ {
		kept, err = b.update(ctx, inv, changed[n])
	}
	if err == nil && !kept {
		if err := effort.Spend(ctx, targetRows*len(inv.Targets())); err != nil {
			return err
		}
		var names []string
		if names, err = core.Store.IntentNames(ctx); err == nil {
			b.reports, err = b.service.survey(ctx, names)
		}
	}
	if err != nil {
		return err
	}
	b.inventory, b.generation = inv, generation
	return read(withTargets(slices.Clone(b.reports)))
}

// update looks at one target again. It reports false, and gives up, if the intents that the target has are no longer the same.
func (b *Board) update(ctx context.Context, inv *inventory.Inventory, record *rules.Target) (bool, error) {
	if !inv.Has(record.Name) {
		return true, nil
	}
	has, err := b.service.core.Store.Blame(ctx, record.Name, owner.Digests)
	if err != nil {
		return false, err
	}
	concerned, fresh := concerning(b.reports, record.Name), []*Report{}
	for _, r := range concerned {
		if digest := r.digests[record.Name]; digest != "" {
			if len(has) == 0 || has[0].Path != owner.DigestPrefix+leaf.Path(r.Name) || strings.Trim(string(has[0].Value), `"`) != digest || has[0].Index > r.Index {
				return false, nil
			}
			has = has[1:]
		}
		one := *r
		one.Targets, one.Findings = nil, nil
		fresh = append(fresh, &one)
	}
	if len(has) > 0 || !auth.From(ctx).CanRead(record.Name) {
		return len(has) == 0, nil
	}
	target, err := inv.Target(record.Name)
	if err == nil {
		err = b.service.look(ctx, target, fresh)
	}
	for n, r := range concerned {
		r.Findings = replaceFindings(r.Findings, record.Name, fresh[n].Findings)
	}
	return true, err
}

// replaceFindings gives one target other findings, among some that are sorted by their targets.
func replaceFindings(all []Finding, target change.Target, fresh []Finding) []Finding {
	from, _ := slices.BinarySearchFunc(all, target, func(f Finding, target change.Target) int { return cmp.Compare(f.Target, target) })
	to := from
	for to < len(all) && all[to].Target == target {
		to++
	}
	return slices.Replace(all, from, to, fresh...)
}

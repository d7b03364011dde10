package intents

import (
	"context"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Tally counts the intents of the whole inventory.
type Tally struct {
	// Intents counts those that are in force on some target, and Overridden those of them that a plain change has gone against.
	Intents, Overridden int
	// Targets counts where that is so.
	Targets int
}

// Survey takes one tally after another. It looks only at targets that have an intent, and at each
// only once until its configuration changes. It is not safe for concurrent use.
type Survey struct {
	service *Service
	// seen has what was found on each target that has an intent.
	seen map[change.Target]standing
	// revision and inventory are those of the latest tally.
	revision  rules.Revision
	inventory *inventory.Inventory
	latest    Tally
}

// standing is the intents that are overridden on a target at one of its revisions.
type standing struct {
	revision   rules.Revision
	overridden []string
}

// Survey returns one that has seen nothing yet.
func (s *Service) Survey() *Survey { return &Survey{service: s} }

// restShare is how many times as long as it has worked a survey then rests, so that it never holds up a change.
const restShare = 9

// Tally returns the counts as they are now, whoever asks.
func (s *Survey) Tally(ctx context.Context) (Tally, error) {
	core := s.service.core
	inv := core.Inventory.Current()
	_, revision, err := core.Store.Revisions(ctx)
	if err != nil || revision == s.revision && inv == s.inventory {
		return s.latest, err
	}
	intents, having, err := s.inForce(ctx, inv)
	if err != nil {
		return Tally{}, err
	}
	if err := s.catchUp(ctx, having); err != nil {
		return Tally{}, err
	}
	tally, overridden := Tally{Intents: intents}, map[string]bool{}
	for _, found := range s.seen {
		for _, name := range found.overridden {
			overridden[name] = true
		}
		tally.Targets += min(len(found.overridden), 1)
	}
	tally.Overridden = len(overridden)
	s.revision, s.inventory, s.latest = revision, inv, tally
	return tally, nil
}

// inForce counts the intents, and returns the targets of the inventory that have one.
func (s *Survey) inForce(ctx context.Context, inv *inventory.Inventory) (intents int, having map[change.Target]*inventory.Target, err error) {
	st := s.service.core.Store
	names, err := st.IntentNames(ctx)
	if err != nil {
		return 0, nil, err
	}
	having = map[change.Target]*inventory.Target{}
	for _, name := range names {
		versions, err := st.Versions(ctx, name)
		if err != nil {
			return 0, nil, err
		}
		counts := 0
		for _, v := range versions {
			for _, name := range v.Targets {
				if target, err := inv.Target(name); err == nil {
					having[name], counts = target, 1
				}
			}
		}
		intents += counts
	}
	return intents, having, nil
}

func (s *Survey) catchUp(ctx context.Context, having map[change.Target]*inventory.Target) error {
	records, err := s.service.core.Store.Targets(ctx)
	if err != nil {
		return err
	}
	seen := make(map[change.Target]standing, len(having))
	for _, record := range records {
		target, found := having[record.Name], s.seen[record.Name]
		if target == nil {
			continue
		}
		if found.revision != record.Revision {
			began := time.Now()
			if found, err = s.look(ctx, target); err != nil {
				return err
			}
			pause.For(ctx, restShare*time.Since(began))
		}
		seen[record.Name] = found
	}
	s.seen = seen
	return nil
}

func (s *Survey) look(ctx context.Context, target *inventory.Target) (found standing, err error) {
	err = s.service.core.Trees.ReadOwned(ctx, target, func(config *tree.Tree, ledger *owner.Ledger, at rules.Revision) error {
		found.revision = at
		for name := range ledger.Digests() {
			for _, f := range ledger.Findings(config, name) {
				if f.State == change.Overridden {
					found.overridden = append(found.overridden, name)
					break
				}
			}
		}
		return nil
	})
	return found, err
}

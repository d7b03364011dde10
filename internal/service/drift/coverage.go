package drift

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/device/master"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/store"
)

// FollowModels imports, until ctx ends, what devices hold that a changed model has come to cover.
// It takes only what the store lacks, and does so in the log, so the import can be seen and rolled back.
func (s *Service) FollowModels(ctx context.Context) {
	const soon, afterTrouble = 250 * time.Millisecond, time.Minute
	ctx = auth.With(ctx, auth.System("model-change"))
	for pause := soon; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		pause = soon
		if err := s.cover(ctx, s.core.Fleet.Uncovered()); err != nil && ctx.Err() == nil {
			// The cause may quote a device.
			s.core.Log.Warn(`cannot import what a changed model covers; see "lockstep drift" and "lockstep log"`)
			pause = afterTrouble
		}
	}
}

func (s *Service) cover(ctx context.Context, names []change.Target) error {
	if len(names) == 0 {
		return nil
	}
	inv := s.core.Inventory.Current()
	if err := s.core.Store.Step(ctx, func(st *store.State) error {
		names = slices.DeleteFunc(names, func(name change.Target) bool {
			t := st.Target(name)
			return t.Held() != nil || len(t.Queue) > 0
		})
		return nil
	}); err != nil {
		return err
	}
	var checked, imported []change.Target
	var trouble error
	for _, d := range s.core.Fleet.Drifts(ctx, names) {
		if trouble = errors.Join(trouble, d.Err); d.Err == nil {
			checked = append(checked, d.Target)
		}
		if extras, _ := master.Extras(d.Diff); len(extras) > 0 {
			imported = append(imported, d.Target)
		}
	}
	if len(imported) > 0 {
		tx, err := s.transactions.Submit(ctx, change.Request{Import: imported, Message: "import what the changed model covers"}, transaction.Options{ExtrasOnly: true})
		if err == nil {
			_, err = s.transactions.Await(ctx, tx, transaction.UntilEnded)
		}
		if err != nil {
			return err
		}
	}
	for _, name := range checked {
		// If the model has changed again meanwhile, this records the earlier one, and the target stays uncovered.
		if target, err := inv.Target(name); err == nil {
			trouble = errors.Join(trouble, s.core.Fleet.Cover(ctx, target))
		}
	}
	return trouble
}

package master

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/store"
)

// A model that changes may come to cover configuration that the device has had all along. That looks like drift,
// and a resynchronization would delete it. So until it has been imported, a target is "uncovered",
// and nothing that only its device has is removed.

// Extras splits drift into what only the device has, and the rest.
func Extras(drift leaf.Diff) (extras, rest leaf.Diff) {
	var changed []leaf.Path
	for _, e := range drift {
		if e.Old != leaf.Absent {
			changed = append(changed, e.Path)
		}
	}
	// A new entry of an ordered list goes with that list's changed order.
	known := leaf.NewPathSet(changed)
	for _, e := range drift {
		if known.Overlaps(e.Path) {
			rest = append(rest, e)
		} else {
			extras = append(extras, e)
		}
	}
	return extras, rest
}

// Uncovered returns the connected targets of this node whose model has changed since their device was last imported.
func (f *Fleet) Uncovered() []change.Target {
	f.mu.Lock()
	defer f.mu.Unlock()
	var names []change.Target
	for name, s := range f.sessions {
		if s.uncovered.Load() && s.ready.Load() != nil {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Cover records that the store has all that the target's model covers of its device.
func (f *Fleet) Cover(ctx context.Context, target *inventory.Target) error {
	err := f.store.Step(ctx, func(st *store.State) error {
		st.Target(target.Name).Covered = target.Model.Digest()
		return nil
	})
	if s := f.session(target.Name); err == nil && s != nil && s.target.SameDevice(target) {
		s.uncovered.Store(false)
	}
	return err
}

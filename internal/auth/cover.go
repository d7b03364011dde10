package auth

import (
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/inventory"
)

// CoversAny reports whether entries, written like those of a role, take in one of the targets.
func CoversAny(entries []string, inv *inventory.Inventory, targets []change.Target) bool {
	return slices.ContainsFunc(targets, func(t change.Target) bool { return covers(entries, inv, t) })
}

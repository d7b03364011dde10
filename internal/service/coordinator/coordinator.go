// Package coordinator is what the network API does, whichever protocol asks: it submits requests as Transaction
// workflows, waits for them, and reports on transactions and targets. Every exported method checks
// the targets that it touches against the caller in its context.
package coordinator

import (
	"log/slog"

	"github.com/lockstep-config/lockstep/internal/device/master"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/service/planner"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/temporal/dispatch"
)

// Coordinator is safe for concurrent use. Its fields are set once.
type Coordinator struct {
	Store      *store.Store
	Inventory  *inventory.Live
	Planner    *planner.Planner
	Trees      *planner.Trees
	Fleet      *master.Fleet
	Dispatcher *dispatch.Dispatcher
	Log        *slog.Logger
}

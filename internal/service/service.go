// Package service holds what every service works with. Each package beneath it does one job for all APIs,
// whichever protocol asks, and checks the targets that it touches against the caller in its context.
package service

import (
	"log/slog"

	"github.com/lockstep-config/lockstep/internal/device/master"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/memory"
	"github.com/lockstep-config/lockstep/internal/service/catalog"
	"github.com/lockstep-config/lockstep/internal/service/planner"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/temporal/dispatch"
)

// Core is a node's parts. It is safe for concurrent use, and its fields are set once.
type Core struct {
	Store      *store.Store
	Inventory  *inventory.Live
	Planner    *planner.Planner
	Trees      *planner.Trees
	Catalog    *catalog.Catalog
	Fleet      *master.Fleet
	Dispatcher *dispatch.Dispatcher
	Log        *slog.Logger

	admission *admission
}

// New assembles the parts of the node with this name.
func New(name string, st *store.Store, inv *inventory.Inventory, dispatcher *dispatch.Dispatcher, log *slog.Logger) *Core {
	live, trees := inventory.NewLive(inv), planner.NewTrees(st)
	fleet := master.NewFleet(name, st, live, log)
	return &Core{
		Store: st, Inventory: live, Planner: planner.New(st, live, fleet, trees), Trees: trees, Fleet: fleet, Dispatcher: dispatcher, Log: log,
		Catalog: catalog.New(st), admission: newAdmission(st, memory.Process()),
	}
}

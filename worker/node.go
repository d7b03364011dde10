// Package worker assembles and runs one Lockstep node: the store, Temporal and its workers,
// the masters of the devices, the gNMI and management servers, and the console.
package worker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/lockstep-config/lockstep/activities"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/auth/hostcheck"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/inventory/memory"
	"github.com/lockstep-config/lockstep/internal/server/metrics"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/targets"
	"github.com/lockstep-config/lockstep/internal/service/webhook"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/temporal/dispatch"
	"github.com/lockstep-config/lockstep/internal/temporal/remote"
	"github.com/lockstep-config/lockstep/workflows"
)

// Node is a running server.
type Node struct {
	options   Options
	log       *slog.Logger
	name      workflows.Node
	addresses Addresses

	listeners listeners
	hosts     hostcheck.Names
	guard     *auth.Guard
	metrics   *metrics.Metrics
	moved     *dispatch.Moved
	store     *store.Store
	temporal  *remote.Client
	workers   []*remote.Worker
	core      *service.Core

	reloading sync.Mutex
	// undo holds what Stop does, in the order in which it was started.
	undo []func() error
}

// Start returns once the node takes requests. Its devices may still be connecting.
// It tells the Go runtime how much memory the process may use.
// The embedded Temporal never closes its database, so a process starts only once on the same data folder.
func Start(ctx context.Context, o Options) (*Node, error) {
	n := &Node{options: o, log: o.Logger, metrics: metrics.New(), moved: dispatch.NewMoved()}
	if err := n.start(ctx); err != nil {
		return nil, errors.Join(err, n.Stop())
	}
	return n, nil
}

func (n *Node) start(ctx context.Context) error {
	memory.TellRuntime()
	// What is most often wrong comes first, before anything is written.
	cfg, err := config.Load(n.options.Config)
	if err != nil {
		return err
	}
	inv, err := inventory.Build(cfg, nil)
	if err != nil {
		return err
	}
	if n.guard, err = auth.NewGuard(cfg.Security, methods(), n.log); err != nil {
		return err
	}
	if err := auth.CheckListen(n.options.Listen, cfg.Security.Secured(), n.options.AllowInsecure); err != nil {
		return err
	}
	if address := n.options.ConsoleListen; address != "" {
		if err := auth.CheckListen(address, cfg.Security.Secured(), n.options.AllowInsecure); err != nil {
			return fmt.Errorf("--console-listen: %w", err)
		}
	}
	if n.hosts, err = hostcheck.Parse(strings.FieldsFunc(n.options.AllowHosts, func(r rune) bool { return r == ',' })); err != nil {
		return fmt.Errorf("--allow-host: %w", err)
	}
	for _, step := range []func(context.Context) error{n.lockData, n.listen, n.openStore, n.connectTemporal, n.listenConsole} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	n.core = service.New(string(n.name), n.store, inv, dispatch.New(n.temporal.Client, n.store, n.log), n.log)
	n.guard.Follow(n.core.Inventory)
	n.background(webhook.New(n.store, n.core.Inventory, n.log).Deliver)
	n.guard.KeepSessions(n.store)
	if err := targets.New(n.core).Begin(ctx); err != nil {
		return err
	}
	if err := n.startWorkers(ctx, activities.New(n.core, n.metrics.Phase, n.temporal.Searchable)); err != nil {
		return err
	}
	n.startServices()
	if err := n.serve(); err != nil {
		return err
	}
	n.warnOfModels(inv, nil)
	n.log.Info("memory", "limit", memory.Process().String(), "for_changes", memory.Process().ForChanges().String())
	return nil
}

// warnOfModels names what is not enforced of the models that previous, which may be nil, did not have.
func (n *Node) warnOfModels(inv, previous *inventory.Inventory) {
	for name, model := range inv.Models() {
		if warnings := model.Warnings(); len(warnings) > 0 && (previous == nil || previous.Models()[name] != model) {
			n.log.Warn(`some constructs of the model are not enforced; "lockstep models check" lists them`,
				"model", name, "count", len(warnings), "first", warnings[0])
		}
	}
}

// background runs loops until the node stops.
func (n *Node) background(loops ...func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for _, loop := range loops {
		running.Go(func() { loop(ctx) })
	}
	n.onStop(func() {
		cancel()
		running.Wait()
	})
}

func (n *Node) onStop(stop func()) {
	n.undo = append(n.undo, func() error {
		stop()
		return nil
	})
}

// Addresses returns where the node listens.
func (n *Node) Addresses() Addresses { return n.addresses }

// Stop lets calls in progress finish for a moment, hands the node's targets over, and frees its ports.
// Unfinished transactions go on at another node, or at the next start.
func (n *Node) Stop() error {
	var err error
	for _, undo := range slices.Backward(n.undo) {
		err = errors.Join(err, undo())
	}
	n.undo = nil
	return err
}

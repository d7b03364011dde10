package worker

import (
	"context"
	"fmt"

	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/service/targets"
)

// Reload has this node read its configuration file and the models again, as SIGHUP does. If they are
// refused, the running configuration stays in place. Either way the log says what happened.
func (n *Node) Reload(ctx context.Context) error {
	_, err := n.reload(auth.With(ctx, auth.System("signal")), targets.ReloadOptions{})
	return err
}

func (n *Node) reload(ctx context.Context, o targets.ReloadOptions) (targets.Reloaded, error) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	r, err := n.replaceInventory(ctx, o)
	if o.DryRun {
		return r, err
	}
	if err != nil {
		n.log.Error("the reload failed", "cause", err)
		return r, err
	}
	n.log.Info("reloaded", "added", len(r.Added), "changed", len(r.Changed), "removed", len(r.Removed), "warnings", len(r.Warnings))
	return r, nil
}

func (n *Node) replaceInventory(ctx context.Context, o targets.ReloadOptions) (targets.Reloaded, error) {
	current := n.core.Inventory.Current()
	refused := func(err error) (targets.Reloaded, error) {
		return targets.Reloaded{}, failure.Invalid.Errorf("%w; the running configuration stays in place", err)
	}
	cfg, err := config.Load(n.options.Config)
	if err != nil {
		return refused(err)
	}
	next, err := inventory.Build(cfg, current)
	if err != nil {
		return refused(err)
	}
	r, err := targets.New(n.core).Reload(ctx, next, o, func() error { return n.guard.Replace(cfg.Security) })
	if err == nil {
		n.warnOfModels(next, current)
	}
	if next.Limits.RequestSize != current.Limits.RequestSize {
		r.Warnings = append(r.Warnings, fmt.Sprintf("limits.request_size is %d from the next start on", next.Limits.RequestSize))
	}
	return r, err
}

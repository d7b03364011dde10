package worker

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/service/targets"
	"github.com/lockstep-config/lockstep/internal/store"
)

const (
	// reloadPatience is how long the other nodes get to answer a call to reload.
	reloadPatience = 30 * time.Second
	// reloadPoll is how often a node looks for such a call, should the notice of it be lost.
	reloadPoll = 5 * time.Second
)

// reloadAll reloads this node and then, if that went well, has every other read its own file.
// Its warnings name the nodes that could not, or that have another inventory afterwards.
func (n *Node) reloadAll(ctx context.Context, o targets.ReloadOptions) (targets.Reloaded, error) {
	r, err := n.reload(ctx, o)
	if err != nil || o.DryRun || !n.store.Shared() {
		return r, err
	}
	call, err := n.store.AskToReload(ctx)
	if err != nil {
		return r, fmt.Errorf("this node has reloaded, and cannot ask the others to: %w", err)
	}
	answers := n.store.Watch(store.OnReload, store.OnNodes)
	defer answers.Close()
	patience := time.After(reloadPatience)
	for waiting := true; ; {
		leases, err := n.store.Leases(ctx)
		if err != nil {
			return r, fmt.Errorf("this node has reloaded, and cannot tell whether the others have: %w", err)
		}
		if !waiting || !slices.ContainsFunc(leases, func(l store.Lease) bool { return l.Reloads < call }) {
			r.Warnings = append(r.Warnings, n.laggards(leases, call)...)
			return r, nil
		}
		select {
		case <-answers.C:
		case <-patience:
			waiting = false
		case <-ctx.Done():
			return r, ctx.Err()
		}
	}
}

func (n *Node) laggards(leases []store.Lease, call int64) (warnings []string) {
	for _, l := range leases {
		switch {
		case l.Reloads < call:
			warnings = append(warnings, fmt.Sprintf("node %s has not answered yet, and reloads when it does", l.Name))
		case l.Trouble != "":
			warnings = append(warnings, fmt.Sprintf("node %s has not reloaded: %s", l.Name, l.Trouble))
		case l.Fingerprint != n.core.Inventory.Current().Fingerprint():
			warnings = append(warnings, fmt.Sprintf("node %s has reloaded, and its file or its models differ from those of node %s", l.Name, n.name))
		}
	}
	return warnings
}

// followReloads reloads this node whenever an operator has asked all nodes to, until ctx ends.
// The node that asked does so too, and finds nothing new.
func (n *Node) followReloads(ctx context.Context) {
	if !n.store.Shared() {
		return
	}
	ctx = auth.With(ctx, auth.System("reload"))
	calls := n.store.Watch(store.OnReload)
	defer calls.Close()
	for answered := int64(-1); ; {
		if call, err := n.store.Reloads(ctx); err == nil && call > answered {
			answer := store.Lease{Name: string(n.name), Reloads: call}
			if answered >= 0 { // A node that has just started has just read its file.
				if _, err := n.reload(ctx, targets.ReloadOptions{Following: true}); err != nil {
					answer.Trouble = strings.ToValidUTF8(err.Error(), "")
				}
			}
			if answer.Fingerprint = n.core.Inventory.Current().Fingerprint(); n.store.Reloaded(ctx, answer) == nil {
				answered = call
			}
		}
		select {
		case <-calls.C:
		case <-time.After(reloadPoll):
		case <-ctx.Done():
			return
		}
	}
}

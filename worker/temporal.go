package worker

import (
	"context"
	"fmt"
	"time"

	temporal "go.temporal.io/sdk/worker"

	"github.com/lockstep-config/lockstep/activities"
	"github.com/lockstep-config/lockstep/internal/store/datadir"
	"github.com/lockstep-config/lockstep/internal/temporal/embedded"
	"github.com/lockstep-config/lockstep/internal/temporal/remote"
	"github.com/lockstep-config/lockstep/workflows"
)

func (n *Node) connectTemporal(ctx context.Context) (err error) {
	t := n.options.Temporal
	o := remote.Options{
		Address: t.Address, Namespace: t.Namespace, APIKey: t.APIKey, Identity: string(n.name), Logger: n.log,
		TLS: remote.TLS{Enabled: t.TLS, CA: t.CA, Cert: t.Cert, Key: t.Key, ServerName: t.ServerName},
	}
	if t.Address == "" {
		server, err := embedded.Start(ctx, embedded.Options{
			File: datadir.Temporal(n.options.Data), Listen: n.options.TemporalListen, UIListen: n.options.UIListen, UIHosts: n.hosts,
			AllowInsecure: n.options.AllowInsecure, SearchAttributes: workflows.SearchAttributes(), Logger: n.log,
		})
		if err != nil {
			return err
		}
		n.undo = append(n.undo, server.Stop)
		n.addresses.UI = server.UIURL()
		o = remote.Options{Address: server.Address(), Namespace: embedded.Namespace, Embedded: true, Identity: o.Identity, Logger: n.log}
	}
	if n.temporal, err = remote.Dial(ctx, o); err != nil {
		return err
	}
	n.onStop(n.temporal.Close)
	n.addresses.Temporal = n.temporal.Address
	if !o.Embedded {
		n.temporal.RequireAttributes(ctx, workflows.SearchAttributes())
	}
	n.background(func(ctx context.Context) { n.temporal.KeepAttributes(ctx, workflows.SearchAttributes()) })
	return nil
}

// cachedWorkflows bounds the memory of waiting workflows. One that is not cached is replayed when it is woken.
const cachedWorkflows = 2000

func (n *Node) startWorkers(ctx context.Context, a *activities.Activities) error {
	temporal.SetStickyWorkflowCacheSize(cachedWorkflows)
	if err := n.keepWorking(n.sharedWorker(a), n.store.Shared()); err != nil {
		return err
	}
	if err := n.keepWorking(n.ownWorker(a), false); err != nil {
		return err
	}
	n.onStop(a.Fleet.Close)
	n.background(n.keepMastering, n.core.Dispatcher.Expire)
	return n.awaitLease(ctx)
}

// mastershipPatience is how long a Mastership workflow gets to start its activity before it is replaced.
const mastershipPatience = 10 * time.Second

// keepMastering starts the node's Mastership workflow, and again whenever its activity is not running.
func (n *Node) keepMastering(ctx context.Context) {
	tick := time.NewTicker(250 * time.Millisecond)
	defer tick.Stop()
	var next time.Time
	for {
		if n.core.Fleet.Running() {
			next = time.Time{}
		} else if time.Now().After(next) {
			starting, cancel := context.WithTimeout(ctx, mastershipPatience)
			if err := n.core.Dispatcher.StartMastership(starting, n.name); err == nil {
				next = time.Now().Add(mastershipPatience)
			} else if next = time.Now().Add(time.Second); ctx.Err() == nil {
				n.log.Warn("cannot start the Mastership workflow", "cause", err)
			}
			cancel()
		}
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
	}
}

// awaitLease keeps requests out until the node has claimed its targets: until then the store
// may call a target ready whose master was an earlier run of this node.
func (n *Node) awaitLease(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	tick := time.NewTicker(10 * time.Millisecond)
	defer tick.Stop()
	for !n.core.Fleet.Leased() {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return fmt.Errorf("the mastership activity did not start: %w", ctx.Err())
		}
	}
	return nil
}

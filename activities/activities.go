// Package activities holds what Lockstep's workflows run: the five phases of a transaction,
// the giving of turns, and the mastership activity.
//
// Each is idempotent, since the rules that it runs check their own preconditions in the store.
// None gives Temporal a configuration value or a credential.
package activities

import (
	"context"
	"errors"
	"time"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/worker"

	"github.com/lockstep-config/lockstep/internal/device/master"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/planner"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/temporal/dispatch"
	"github.com/lockstep-config/lockstep/workflows"
)

// Activities is what one node's activities work with.
type Activities struct {
	Store      *store.Store
	Inventory  *inventory.Live
	Planner    *planner.Planner
	Trees      *planner.Trees
	Fleet      *master.Fleet
	Dispatcher *dispatch.Dispatcher
	// Metrics is told how long each run of a phase took.
	Metrics func(workflows.Activity, time.Duration)
	// Searchable says that the namespace always has the search attributes. Otherwise the function that New was given decides.
	Searchable bool

	searchable func() bool
	core       *service.Core
	tenures    tenures
}

// New returns the activities of a node.
func New(core *service.Core, metrics func(workflows.Activity, time.Duration), searchable func() bool) *Activities {
	return &Activities{
		Store: core.Store, Inventory: core.Inventory, Planner: core.Planner, Trees: core.Trees, Fleet: core.Fleet, Dispatcher: core.Dispatcher,
		Metrics: metrics, searchable: searchable, core: core,
	}
}

// Register adds the activities that any node may run.
func (a *Activities) Register(r worker.ActivityRegistry) {
	for name, phase := range map[workflows.Activity]func(context.Context, workflows.Step) (workflows.Progress, error){
		workflows.Initialize: a.Initialize, workflows.Validate: a.Validate, workflows.Commit: a.Commit,
		workflows.Apply: a.Apply, workflows.Abort: a.Abort,
	} {
		register(r, name, func(ctx context.Context, step workflows.Step) (workflows.Progress, error) {
			defer func(began time.Time) { a.Metrics(name, time.Since(began)) }(time.Now())
			return phase(ctx, step)
		})
	}
	register(r, workflows.Enqueue, a.Enqueue)
	register(r, workflows.GiveTurns, a.GiveTurns)
	register(r, workflows.CheckCandidate, a.CheckCandidate)
	register(r, workflows.AbortCandidate, a.AbortCandidate)
	register(r, workflows.BeginRollout, a.BeginRollout)
	register(r, workflows.DriveRollout, a.DriveRollout)
	register(r, workflows.AbortRollout, a.AbortRollout)
}

// RegisterMastership adds the mastership activity, to the worker of this node's own task queue.
func (a *Activities) RegisterMastership(r worker.ActivityRegistry) {
	r.RegisterActivityWithOptions(a.Master, activity.RegisterOptions{Name: string(workflows.Master)})
}

// register gives an activity its heartbeat, and keeps Temporal from retrying what retrying cannot cure.
func register[In, Out any](r worker.ActivityRegistry, name workflows.Activity, run func(context.Context, In) (Out, error)) {
	r.RegisterActivityWithOptions(func(ctx context.Context, in In) (Out, error) {
		defer heartbeat(ctx)()
		out, err := run(ctx, in)
		if kind, definite := failure.KindOf(err); definite && kind != failure.Unavailable && !errors.Is(err, store.ErrUnavailable) {
			err = temporal.NewNonRetryableApplicationError(err.Error(), kind.String(), nil)
		}
		return out, err
	}, activity.RegisterOptions{Name: string(name)})
}

const heartbeatEvery = 2 * time.Second

// heartbeat beats for an ordinary activity until stop is called. The SDK sends only as many as the timeout needs.
func heartbeat(ctx context.Context) (stop func()) {
	if activity.GetInfo(ctx).IsLocalActivity {
		return func() {}
	}
	beating, stop := context.WithCancel(ctx)
	go func() {
		tick := time.NewTicker(heartbeatEvery)
		defer tick.Stop()
		for {
			select {
			case <-tick.C:
				activity.RecordHeartbeat(ctx)
			case <-beating.Done():
				return
			}
		}
	}()
	return stop
}

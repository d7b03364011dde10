// Package servicetest runs the services inside a test, on a real store and simulated devices.
// A goroutine stands in for Temporal, so a test can hold a transaction back at will.
package servicetest

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"

	"github.com/lockstep-config/lockstep/activities"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/targets"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/temporal/dispatch"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/workflows"
)

// Options describe a rig. The zero value has SQLite, the demo's model, and the targets leaf1 and leaf2 with the label role=leaf.
type Options struct {
	// Store is the location of the store.
	Store string
	// Configure edits the configuration, whose model is called "main".
	Configure func(*config.Config)
	// Offline names a device that is away from the start.
	Offline change.Target
}

// Rig is the services with their devices.
type Rig struct {
	*service.Core
	*transaction.Service
	Devices map[change.Target]*simulator.Device
	// Admin is a context whose caller, "admin", may do anything.
	Admin context.Context
	// TemporalAway makes every start of a workflow fail.
	TemporalAway atomic.Bool
	// BeforeValidation, while it is locked, keeps logged transactions pending.
	BeforeValidation sync.RWMutex

	tb testing.TB
}

// Start returns once every device has been tried. All of it ends with the test.
func Start(tb testing.TB, o Options) *Rig {
	tb.Helper()
	r := &Rig{tb: tb, Devices: map[change.Target]*simulator.Device{}, Admin: auth.With(tb.Context(), auth.System("admin"))}
	inv, err := inventory.Build(r.configure(o), nil)
	require.NoError(tb, err)
	if o.Store == "" {
		o.Store = filepath.Join(tb.TempDir(), "lockstep.db")
	}
	st, err := store.Open(tb.Context(), o.Store, nil)
	require.NoError(tb, err)
	log, temporal := slog.New(slog.DiscardHandler), &temporal{rig: r}
	r.Core = service.New("rig", st, inv, dispatch.New(temporal, st, log), log)
	r.Service = transaction.New(r.Core)
	require.NoError(tb, targets.New(r.Core).Begin(tb.Context()))
	temporal.running.Go(func() { r.Fleet.Run(tb.Context()) })
	tb.Cleanup(func() {
		temporal.running.Wait()
		require.NoError(tb, st.Close())
	})
	for name := range r.Devices {
		require.NoError(tb, st.Await(tb.Context(), []store.Topic{store.OnTarget(name)}, func(st *store.State) (bool, error) {
			t := st.Target(name)
			return t.Link == rules.LinkReady || t.Link == rules.LinkUnreachable || t.Differs, nil
		}))
	}
	return r
}

func (r *Rig) configure(o Options) *config.Config {
	cfg, demo := config.New(), testbed.DemoModel()
	cfg.Models["main"] = config.Model{Dirs: []string{demo.Dir}, Modules: demo.Modules}
	for _, name := range []change.Target{"leaf1", "leaf2"} {
		device, err := simulator.Start(simulator.Options{NoJournal: true})
		require.NoError(r.tb, err)
		r.tb.Cleanup(device.Close)
		if r.Devices[name] = device; name == o.Offline {
			device.Offline()
		}
		cfg.Targets[name] = config.Target{
			Endpoint: profile.Endpoint{Address: device.Address(), Insecure: true},
			Model:    "main", Persistent: true, Labels: map[string]string{"role": "leaf"},
		}
	}
	if o.Configure != nil {
		o.Configure(cfg)
	}
	return cfg
}

// As returns a context whose caller may change only these targets.
func (r *Rig) As(name string, targets ...string) context.Context {
	return auth.With(r.tb.Context(), auth.NewCaller(name, config.Role{ReadWrite: targets}))
}

// Run submits a request and waits for it.
func (r *Rig) Run(ctx context.Context, request change.Request, until transaction.Until) (rules.Transaction, error) {
	tx, err := r.Submit(ctx, request, transaction.Options{Until: until})
	if err != nil {
		return tx, err
	}
	return r.Await(ctx, tx, until)
}

// Apply requires that the administrator's changes are applied, and returns their index.
func (r *Rig) Apply(changes map[change.Target]change.Change) change.Index {
	r.tb.Helper()
	tx, err := r.Run(r.Admin, change.Request{Changes: changes}, transaction.UntilApplied)
	require.NoError(r.tb, err)
	return tx.Index
}

// Set returns the changes that update one path with a JSON value.
func Set(target change.Target, path, value string) map[change.Target]change.Change {
	return map[change.Target]change.Change{target: {Update: change.Assignments{{Path: path, Value: json.RawMessage(value)}}}}
}

// Delete returns the changes that delete one path.
func Delete(target change.Target, path string) map[change.Target]change.Change {
	return map[change.Target]change.Change{target: {Delete: []string{path}}}
}

// temporal runs Transaction workflows, and nothing else.
type temporal struct {
	client.Client
	rig     *Rig
	running sync.WaitGroup
}

func (t *temporal) ExecuteWorkflow(_ context.Context, o client.StartWorkflowOptions, _ any, _ ...any) (client.WorkflowRun, error) {
	if t.rig.TemporalAway.Load() {
		return nil, errors.New("it is away")
	}
	t.running.Go(func() { t.transact(t.rig.tb.Context(), workflows.Step{ID: o.ID}) })
	return nil, nil
}

func (t *temporal) transact(ctx context.Context, step workflows.Step) {
	r := t.rig
	a := activities.New(r.Core, nil, func() bool { return false })
	p, err := a.Initialize(ctx, step)
	for err == nil && !p.Status.Ended() && p.Status != change.Unconfirmed {
		switch {
		case p.Status == change.Committed:
			p, err = a.Apply(ctx, step)
		case p.Failure != nil:
			p, err = a.Abort(ctx, step)
		case p.Status == change.Pending:
			r.BeforeValidation.RLock()
			p, err = a.Validate(ctx, step)
			r.BeforeValidation.RUnlock()
		default:
			p, err = a.Commit(ctx, step)
		}
	}
}

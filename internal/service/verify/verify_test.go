package verify_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device/master"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/verify"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

const name change.Target = "leaf1"

const (
	hostname = "/system/config/hostname"
	banner   = "/system/config/login-banner"
)

// rig is a store, a master and a device whose baseline is a hostname. The test takes the part of the workflows.
type rig struct {
	*testing.T
	*service.Core
	ctx    context.Context
	device *simulator.Device
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, ctx: auth.With(t.Context(), auth.System("test"))}
	var err error
	r.device, err = simulator.Start(simulator.Options{Leaves: map[string]string{hostname: `"factory"`}})
	require.NoError(t, err)
	t.Cleanup(r.device.Close)
	r.device.Offline()
	cfg, model := config.New(), testbed.DemoModel()
	cfg.Models = map[string]config.Model{"demo": {Dirs: []string{model.Dir}, Modules: model.Modules}}
	cfg.Targets = map[change.Target]config.Target{
		name: {Endpoint: profile.Endpoint{Address: r.device.Address(), Insecure: true}, Model: "demo", Persistent: true},
	}
	inv, err := inventory.Build(cfg, nil)
	require.NoError(t, err)
	st, err := store.Open(r.ctx, filepath.Join(t.TempDir(), "lockstep.db"), nil)
	require.NoError(t, err)
	live := inventory.NewLive(inv)
	r.Core = &service.Core{Store: st, Inventory: live, Fleet: master.NewFleet("node", st, live, slog.New(slog.DiscardHandler))}
	var mastering sync.WaitGroup
	mastering.Go(func() { r.Fleet.Run(r.ctx) })
	t.Cleanup(func() {
		mastering.Wait()
		assert.NoError(t, st.Close())
	})
	return r
}

func connected(t *testing.T) *rig {
	r := newRig(t)
	r.device.Online()
	r.awaitLink(rules.LinkReady)
	return r
}

func (r *rig) awaitLink(link rules.Link) {
	require.NoError(r, r.Store.Await(r.ctx, []store.Topic{store.OnTarget(name)}, func(st *store.State) (bool, error) {
		return st.Target(name).Link == link, nil
	}))
}

func (r *rig) step(action func(*store.State)) {
	assert.NoError(r, r.Store.Step(r.ctx, func(st *store.State) error {
		action(st)
		return nil
	}))
}

// commit takes a request as far as the store, with these edits as its diff.
func (r *rig) commit(request change.Request, edits ...leaf.Edit) (i change.Index) {
	r.step(func(st *store.State) {
		i = rules.Initialize(st, rules.NewTransaction(fmt.Sprint(st.NextIndex()), request), []change.Target{name}, 100).Index
		rules.Validate(st, i, []rules.Checked{{Target: name, Base: st.Target(name).Revision, Diff: edits}})
		rules.Commit(st, i)
	})
	return i
}

func (r *rig) finish(i change.Index) {
	assert.NoError(r, r.Store.Await(r.ctx, []store.Topic{store.OnLog, store.OnTarget(name)}, func(st *store.State) (bool, error) {
		rules.Release(st, i)
		return st.Transaction(i).Status.Ended(), nil
	}))
}

func (r *rig) verify() verify.Report {
	report, err := verify.Run(r.ctx, r.Core, nil)
	require.NoError(r, err)
	return report
}

func (r *rig) expect(devices int, violations ...string) {
	r.Helper()
	report := r.verify()
	var found []string
	for _, v := range report.Violations {
		found = append(found, v.String())
	}
	assert.Equal(r, violations, found)
	assert.Equal(r, devices, report.Devices)
	assert.Len(r, report.Unchecked, 1-devices)
}

var (
	rename    = leaf.Edit{Path: hostname, Old: `"factory"`, New: `"edge"`}
	addBanner = leaf.Edit{Path: banner, New: `"hello"`}
)

func TestEveryStageOfAChangeAndItsRollbackPasses(t *testing.T) {
	t.Parallel()
	r := connected(t)
	r.expect(1)
	for _, commit := range []func() change.Index{
		func() change.Index { return r.commit(change.Request{}, rename) },
		func() change.Index { return r.commit(change.Request{}, addBanner) },
		func() change.Index { return r.commit(change.Request{Rollback: 1, AndLater: true}) },
	} {
		i := commit()
		r.expect(1)
		r.finish(i)
		r.expect(1)
	}
	var lines []verify.Line
	report, err := verify.Run(r.ctx, r.Core, func(text []byte) error {
		lines = append(lines, verify.Line{})
		return json.Unmarshal(text, &lines[len(lines)-1])
	})
	require.NoError(t, err)
	assert.Equal(t, 3, report.Transactions)
	require.Len(t, lines, report.Events)
	assert.Equal(t, rules.Event{Kind: rules.EventEnd, Index: 3, Status: change.Applied}, lines[len(lines)-1].Event)
}

func TestAChangeFromBeforeFirstContactIsNoPartOfTheBaseline(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	request := change.Request{Changes: map[change.Target]change.Change{name: {Update: change.Assignments{{Path: banner, Value: []byte(`"hello"`)}}}}}
	require.NoError(t, r.Store.Submit(r.ctx, store.Submission{ID: "1", Request: request}))
	i := r.commit(request, addBanner)
	r.expect(0)
	r.device.Online()
	r.finish(i)
	r.expect(1)
	r.finish(r.commit(change.Request{Rollback: i}))
	r.expect(1)
}

func TestADeviceThatDiffersIsFound(t *testing.T) {
	t.Parallel()
	r := connected(t)
	r.finish(r.commit(change.Request{}, addBanner))
	require.NoError(t, r.device.Alter(hostname, `"secret"`))
	r.expect(1, "Consistency: leaf1: the device has another value at "+hostname)
	require.NoError(t, r.device.Alter(banner, ""))
	r.commit(change.Request{}, rename) // One that merely waits excuses nothing.
	r.expect(1, "Consistency: leaf1: the device has another value at "+hostname+", and differs in 1 more")
}

func TestWhatAnUndoLeavesBehindIsFound(t *testing.T) {
	t.Parallel()
	r := connected(t)
	r.finish(r.commit(change.Request{}, addBanner))
	r.finish(r.commit(change.Request{Rollback: 1}))
	r.step(func(st *store.State) { st.Write(name, leaf.Diff{addBanner}, rules.Author{}) })
	require.NoError(t, r.device.Alter(banner, `"hello"`))
	r.expect(1, "Consistency: leaf1: the store should not have "+banner, "Consistency: leaf1: the device should not have "+banner)
}

func TestPruningHidesNoFaultAndMakesNone(t *testing.T) {
	t.Parallel()
	r := connected(t)
	r.finish(r.commit(change.Request{}, rename))
	waiting := r.commit(change.Request{}, addBanner)
	_, latest, err := r.Store.Revisions(r.ctx)
	require.NoError(t, err)
	require.NoError(t, r.Store.MoveHorizon(r.ctx, latest))
	require.NoError(t, r.Store.Collect(r.ctx, time.Now()))
	r.expect(1)
	r.finish(waiting)
	r.finish(r.commit(change.Request{}, leaf.Edit{Path: banner, Old: addBanner.New}))
	r.expect(1)
	r.step(func(st *store.State) { st.Write(name, leaf.Diff{rename}.Invert(), rules.Author{}) })
	require.NoError(t, r.device.Alter(hostname, ""))
	r.expect(1, "Consistency: leaf1: the store has another value at "+hostname, "Consistency: leaf1: the device lacks "+hostname)
}

func TestTheTraceIsChecked(t *testing.T) {
	t.Parallel()
	r := connected(t)
	i := r.commit(change.Request{}, addBanner)
	r.step(func(st *store.State) {
		st.Record(rules.Event{Kind: rules.EventRelease, Index: i, Target: name, Term: 7})
	})
	r.expect(1, `Order: leaf1: transaction 1 has the event "release" from term 7 during term 1`)
}

func TestHeldAndUnreachableDevicesAreUnchecked(t *testing.T) {
	t.Parallel()
	r := connected(t)
	require.NoError(t, r.device.Inject(simulator.Fault{Kind: simulator.Refuse, Count: 1}))
	r.finish(r.commit(change.Request{OnReject: change.Hold}, addBanner))
	assert.Equal(t, []string{"leaf1: it is held"}, r.verify().Unchecked)
	r.finish(r.commit(change.Request{Rollback: 1}))
	r.expect(1)
	r.device.Offline()
	r.awaitLink(rules.LinkUnreachable)
	r.expect(0)
}

func TestRunningTransactionsAreNoViolation(t *testing.T) {
	t.Parallel()
	r := connected(t)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for n, old := 0, leaf.Absent; n < 100; n++ {
			next := leaf.Value(strconv.Quote(strconv.Itoa(n)))
			r.finish(r.commit(change.Request{}, leaf.Edit{Path: banner, Old: old, New: next}))
			old = next
		}
	}()
	for running := true; running; r.expect(1) {
		select {
		case <-done:
			running = false
		default:
		}
	}
}

// Each time that the check reads the trace, a change follows, and every other time a baseline too. So some baselines
// come after the last reading before a comparison, in both the first look and the second.
func TestABaselineDuringTheComparisonIsNoViolation(t *testing.T) {
	t.Parallel()
	const domain = "/system/config/domain-name"
	r := connected(t)
	values, round := map[leaf.Path]leaf.Value{}, 0
	edit := func(p leaf.Path) leaf.Edit {
		e := leaf.Edit{Path: p, Old: values[p], New: leaf.Value(fmt.Sprintf(`"v%d"`, round))}
		values[p] = e.New
		return e
	}
	r.finish(r.commit(change.Request{}, edit(banner)))
	report, err := verify.Run(r.ctx, r.Core, func(text []byte) error {
		var line verify.Line
		if err := json.Unmarshal(text, &line); err != nil || line.Kind != rules.EventEnd || r.kind(line.Index) != change.KindChange {
			return err
		}
		round++
		if r.finish(r.commit(change.Request{}, edit(banner))); round == 1 || round%2 == 0 {
			return nil
		}
		found := edit(domain)
		return errors.Join(r.device.Alter(domain, string(found.New)), r.Store.Step(r.ctx, func(st *store.State) error {
			record := st.Target(name)
			_, err := rules.Rescope(st, rules.Master{Target: name, Node: record.Master, Term: record.Term},
				rules.Arrival{Base: record.Revision, Baseline: leaf.Baseline{Diff: leaf.Diff{found}}, Scope: record.Scope, Noted: true})
			return err
		}))
	})
	require.NoError(t, err)
	require.GreaterOrEqual(t, round, 5)
	assert.Empty(t, report.Violations)
	r.expect(1)
}

func (r *rig) kind(i change.Index) (kind change.Kind) {
	r.step(func(st *store.State) { kind = st.Transaction(i).Kind })
	return kind
}

func TestOnlyAnAdministratorMayVerify(t *testing.T) {
	_, err := verify.Run(auth.With(t.Context(), auth.NewCaller("ann", config.Role{})), nil, nil)
	assert.True(t, failure.Denied.Is(err), err)
}

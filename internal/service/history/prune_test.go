package history_test

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/service/candidate"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/servicetest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

func (r rig) pruneAll() {
	r.t.Helper()
	require.NoError(r.t, r.service.PruneBefore(r.Admin, time.Now().Add(2*time.Hour)))
}

func TestPrune(t *testing.T) {
	t.Run("sqlite", func(t *testing.T) { testPrune(t, "sqlite", filepath.Join(t.TempDir(), "lockstep.db")) })
	t.Run("postgres", func(t *testing.T) { testPrune(t, "pgx", pgtest.Start(t).Database(t)) })
}

func testPrune(t *testing.T, driver, location string) {
	r := start(t, servicetest.Options{Store: location})
	first := change.Request{Message: "the first", Changes: set("leaf1", hostname, "secret")}
	tx, err := r.Submit(r.Admin, first, transaction.Options{ID: "first"})
	require.NoError(t, err)
	early := time.Now()
	var entries []string
	for n := range 200 { // more than one step of pruning takes
		entries = append(entries, fmt.Sprintf(`{"name":"secret%d","config":{"name":"secret%[1]d"}}`, n))
	}
	r.Apply(servicetest.Set("leaf1", "/interfaces/interface", "["+strings.Join(entries, ",")+"]"))
	r.Apply(servicetest.Delete("leaf1", "/interfaces"))
	horizon := r.Apply(set("*", hostname, "kept"))
	cutoff := time.Now()
	last := r.Apply(set("leaf1", hostname, "latest"))
	require.NoError(t, r.Store.Submit(r.Admin, store.Submission{ID: "never logged", Request: first}))
	trace, err := r.Store.Trace(r.Admin, 0, 1000)
	require.NoError(t, err)

	require.NoError(t, r.service.PruneBefore(r.Admin, cutoff))
	r.expect("leaf1", hostname, horizon, `"kept"`)
	revision, err := r.Store.RevisionAt(r.Admin, cutoff)
	require.NoError(t, err)
	leaves, err := r.service.Read(r.Admin, "leaf1", leaf.Root, revision)
	require.NoError(t, err)
	assert.Equal(t, []leaf.Leaf{{Path: hostname, Value: `"kept"`}}, leaves)
	diffs, err := r.service.Diff(r.Admin, horizon, last)
	require.NoError(t, err)
	assert.Len(t, diffs, 1)
	require.NoError(t, r.run(change.Request{Rollback: last}))
	assert.Equal(t, `"kept"`, r.Devices["leaf1"].Leaf(hostname))

	_, readErr := r.read("leaf1", hostname, 1)
	_, staleErr := r.service.Read(r.Admin, "leaf1", leaf.Root, revision-1)
	_, timeErr := r.Store.RevisionAt(r.Admin, early)
	_, diffErr := r.service.Diff(r.Admin, last, 1)
	for _, err := range []error{
		readErr, staleErr, timeErr, diffErr,
		r.run(change.Request{Rollback: horizon}), r.run(change.Request{Revert: horizon}), r.run(change.Request{Restore: 1}),
	} {
		fails(t, err, failure.Pruned, "past the retention horizon")
	}
	require.NoError(t, r.service.PruneBefore(r.Admin, early), "a longer retention brings nothing back, and is no error")

	report, err := r.Describe(r.Admin, 1, true)
	require.NoError(t, err)
	assert.Equal(t, []any{true, "admin", "the first"}, []any{report.Pruned, report.Caller, report.Message})
	again, err := r.Submit(r.Admin, first, transaction.Options{ID: "first"})
	require.NoError(t, err)
	assert.Equal(t, tx.Index, again.Index)
	_, err = r.Submit(r.As("ann", "leaf2"), first, transaction.Options{ID: "first"})
	fails(t, err, failure.Denied, "may not change every target")
	_, err = r.Submit(r.Admin, change.Request{Revert: 1}, transaction.Options{ID: "first"})
	fails(t, err, failure.Exists, "another request")
	_, err = r.Store.Submission(r.Admin, "never logged")
	require.NoError(t, err, "it may be on its way")

	logged := r.log(r.Admin, history.Query{})
	r.pruneAll()
	assert.Equal(t, logged, r.log(r.Admin, history.Query{}))
	after, err := r.Store.Trace(r.Admin, 0, len(trace))
	require.NoError(t, err)
	assert.Equal(t, trace, after)
	db, err := sql.Open(driver, location)
	require.NoError(t, err)
	defer db.Close()
	for rows, want := range map[string]int{
		"leaves": 2, "versions": 2, "commits": 0, "diffs": 0, "submissions": len(logged), "submissions WHERE length(body) > 50": 0,
	} {
		var count int
		require.NoError(t, db.QueryRow("SELECT count(*) FROM "+rows).Scan(&count))
		assert.Equal(t, want, count, rows)
	}
	blames, err := r.service.Blame(r.Admin, "leaf2", "")
	require.NoError(t, err)
	assert.Equal(t, horizon, blames[0].Index)
	require.NoError(t, r.run(change.Request{Rollback: r.Apply(set("*", hostname, "new"))}))
	r.expect("leaf2", hostname, 0, `"kept"`)
}

func TestPruneKeepsACandidatesSnapshotUntilItsCommitIsDecided(t *testing.T) {
	r := start(t, servicetest.Options{})
	candidates := candidate.New(r.Core)
	r.Apply(set("leaf1", hostname, "a"))
	c, err := candidates.Begin(r.Admin, "")
	require.NoError(t, err)
	r.Apply(set("leaf1", hostname, "b"))
	r.pruneAll()
	leaves, err := candidates.Read(r.Admin, c.ID, "leaf1", hostname)
	require.NoError(t, err)
	assert.Equal(t, []leaf.Leaf{{Path: hostname, Value: `"a"`}}, leaves)

	require.NoError(t, candidates.Write(r.Admin, c.ID, set("leaf1", domain, "c"), nil))
	r.BeforeValidation.Lock()
	validate := sync.OnceFunc(r.BeforeValidation.Unlock)
	defer validate()
	tx, err := candidates.Commit(r.Admin, c.ID, change.Request{}, transaction.Options{})
	require.NoError(t, err)
	r.pruneAll()
	validate()
	_, err = r.Await(r.Admin, tx, transaction.UntilApplied)
	require.NoError(t, err)
	r.pruneAll()
	_, err = r.read("leaf1", hostname, 1)
	fails(t, err, failure.Pruned, "horizon")
}

func TestPruneKeepsWhatAPendingTransactionGoesBackTo(t *testing.T) {
	for _, request := range []change.Request{{Rollback: 2}, {Revert: 2}, {Restore: 1}} {
		t.Run(string(request.Kind()), func(t *testing.T) {
			r := start(t, servicetest.Options{})
			r.Apply(set("leaf1", hostname, "a"))
			r.Apply(set("leaf1", hostname, "b"))
			r.BeforeValidation.Lock()
			validate := sync.OnceFunc(r.BeforeValidation.Unlock)
			defer validate()
			tx, err := r.Submit(r.Admin, request, transaction.Options{})
			require.NoError(t, err)
			r.pruneAll()
			validate()
			_, err = r.Await(r.Admin, tx, transaction.UntilApplied)
			require.NoError(t, err)
			assert.Equal(t, `"a"`, r.Devices["leaf1"].Leaf(hostname))
		})
	}
}

func TestPruneKeepsAChangeThatWaitsForFirstContact(t *testing.T) {
	r := start(t, servicetest.Options{Offline: "leaf2"})
	require.NoError(t, r.Devices["leaf2"].Alter(domain, `"factory"`))
	tx, err := r.Run(r.Admin, change.Request{Changes: servicetest.Delete("leaf2", domain)}, transaction.UntilCommitted)
	require.NoError(t, err)
	r.Apply(set("leaf1", hostname, "a"))
	r.pruneAll()
	r.Devices["leaf2"].Online()
	_, err = r.Await(r.Admin, tx, transaction.UntilApplied)
	require.NoError(t, err)
	assert.Empty(t, r.Devices["leaf2"].Leaves())
	require.NoError(t, r.run(change.Request{Rollback: tx.Index}))
	assert.Equal(t, `"factory"`, r.Devices["leaf2"].Leaf(domain))
}

func TestPruneKeepsTheWayOutOfAHold(t *testing.T) {
	for name, c := range map[string]struct {
		policy change.OnReject
		faults []simulator.Fault
	}{
		"stranded": {change.Hold, []simulator.Fault{{Kind: simulator.Refuse, Value: "bad"}}},
		"stuck":    {change.Undo, []simulator.Fault{{Kind: simulator.ApplyThenFail, Value: "bad"}, {Kind: simulator.Refuse, Value: "good"}}},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, servicetest.Options{})
			device := r.Devices["leaf1"]
			r.Apply(set("leaf1", hostname, "good"))
			for _, f := range c.faults {
				require.NoError(t, device.Inject(f))
			}
			require.Error(t, r.run(change.Request{OnReject: c.policy, Changes: set("leaf1", hostname, "bad")}))
			fails(t, r.run(change.Request{Changes: set("leaf1", domain, "x")}), failure.Precondition, "is held")
			r.Apply(set("leaf2", hostname, "later"))
			r.pruneAll()
			device.ClearFaults()
			require.NoError(t, r.run(change.Request{Rollback: 2}))
			assert.Equal(t, `"good"`, device.Leaf(hostname))
			r.expect("leaf1", hostname, 0, `"good"`)
		})
	}
}

func TestPruneFollowsTheRetentionSetting(t *testing.T) {
	r := start(t, servicetest.Options{})
	var pruning sync.WaitGroup
	pruning.Go(func() { r.service.Prune(t.Context()) })
	t.Cleanup(pruning.Wait)
	r.Apply(set("leaf1", hostname, "a"))
	r.Apply(set("leaf1", hostname, "b"))
	r.expect("leaf1", hostname, 1, `"a"`)

	reloaded := *r.Inventory.Current()
	reloaded.Retention = time.Millisecond
	r.Inventory.Replace(&reloaded)
	testbed.Eventually(t, func() error {
		if _, err := r.read("leaf1", hostname, 1); !failure.Pruned.Is(err) {
			return fmt.Errorf("it is not pruned: %w", err)
		}
		return nil
	})
	r.expect("leaf1", hostname, 2, `"b"`)
}

func TestAnAbsentDeviceStopsNoPruning(t *testing.T) {
	r := start(t, servicetest.Options{})
	r.Devices["leaf2"].Offline()
	_, err := r.Run(r.Admin, change.Request{Isolation: change.ReadCommitted, Changes: set("leaf2", hostname, "waits")}, transaction.UntilCommitted)
	require.NoError(t, err)
	r.Apply(set("leaf1", hostname, "old"))
	r.Apply(set("leaf1", hostname, "new"))
	r.pruneAll()
	_, err = r.read("leaf1", hostname, 2)
	assert.True(t, failure.Pruned.Is(err), "%v", err)
	for index, pruned := range map[change.Index]bool{1: false, 2: true} {
		report, err := r.Describe(r.Admin, index, true)
		require.NoError(t, err)
		assert.Equal(t, pruned, report.Pruned, index)
	}
	r.Devices["leaf2"].Online()
	r.Apply(set("leaf2", domain, "back"))
	assert.Equal(t, `"waits"`, r.Devices["leaf2"].Leaf(hostname))
}

func TestAFailureNamesNoTargetThatItsReaderMayNotSee(t *testing.T) {
	r := start(t, servicetest.Options{})
	require.NoError(t, r.Devices["leaf2"].Inject(simulator.Fault{Kind: simulator.Refuse, Count: 1, Text: "quoted value"}))
	require.ErrorContains(t, r.run(change.Request{Changes: set("*", hostname, "both")}), "leaf2 refused")
	ann := r.As("ann", "leaf1")
	report, err := r.Describe(ann, 1, false)
	require.NoError(t, err)
	assert.Equal(t, "another target refused the change (FailedPrecondition)", report.Failure.Text())
	entries, _, err := r.service.Log(ann, history.Query{})
	require.NoError(t, err)
	assert.NotContains(t, entries[0].Failure.Text(), "leaf2")
}

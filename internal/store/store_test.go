package store_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
)

// location returns where a new, empty store can be opened.
type location func(*testing.T) string

// TestStore runs the same suite on both databases.
func TestStore(t *testing.T) {
	suite := map[string]func(*testing.T, location){
		"a failed step changes nothing":      testFailedStep,
		"records survive a reopening":        testReopen,
		"snapshots agree with a model":       testSnapshots,
		"concurrent steps take each index":   testConcurrentSteps,
		"an ID belongs to one request":       testSubmissions,
		"stretches add up to the whole":      testStretches,
		"the log filters and pages":          testLog,
		"applied leaves out what waits":      testApplied,
		"a store from a newer release fails": testNewerFormat,
		"large commits are read whole":       testLargeCommits,
		"the log outlives a clock set back":  testClockSetBack,
		"only changed targets are news":      testTargetsSince,
		"a long queue is a short record":     testLongQueue,
		"a large diff is read in pages":      testMarks,
		"troubled targets are found at once": testTroubles,
		"a limited read is whole or none":    testLimitedReads,
		"the log is the same by any way":     testLogSearches,
		"drafts are private and bounded":     testDrafts,
	}
	run := func(t *testing.T, fresh location) {
		for _, name := range slices.Sorted(maps.Keys(suite)) {
			t.Run(name, func(t *testing.T) { suite[name](t, fresh) })
		}
	}
	t.Run("sqlite", func(t *testing.T) {
		run(t, func(t *testing.T) string { return filepath.Join(t.TempDir(), "odd name?#%20.db") })
	})
	t.Run("postgres", func(t *testing.T) {
		server := pgtest.Start(t)
		fresh := func(t *testing.T) string { return server.Database(t) }
		run(t, fresh)
		t.Run("nodes share one truth", func(t *testing.T) { testNodes(t, fresh) })
		t.Run("leases", func(t *testing.T) { testLeases(t, fresh) })
		t.Run("it outlives a restart of the database", func(t *testing.T) {
			s := opened(t, fresh(t))
			commitDiff(t, s, "a", "leaf1", leaf.Diff{{Path: "/x", New: "1"}})
			server.Stop()
			err := s.Step(t.Context(), func(*store.State) error { return nil })
			require.ErrorIs(t, err, store.ErrUnavailable)
			require.True(t, failure.Unavailable.Is(err))
			server.Resume()
			require.NoError(t, s.Ping(t.Context()), "no connection from before the restart is used again")
			require.EqualValues(t, 2, commitDiff(t, s, "b", "leaf1", leaf.Diff{{Path: "/x", Old: "1", New: "2"}}).Index)
			server.Stop()
			server.Resume()
			require.EqualValues(t, 3, commitDiff(t, s, "c", "leaf1", nil).Index, "a restart between two writes fails neither")
		})
	})
}

func opened(t *testing.T, at string) *store.Store {
	s, err := store.Open(t.Context(), at, nil)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s
}

func requestOn(target change.Target, message string) change.Request {
	return change.Request{Message: message, Changes: map[change.Target]change.Change{target: {Delete: []string{"/x"}}}}
}

func logAndCommit(st *store.State, id string, target change.Target, diff leaf.Diff) *rules.Transaction {
	tx := rules.Initialize(st, rules.NewTransaction(id, change.Request{}), []change.Target{target}, 1_000_000)
	rules.Validate(st, tx.Index, []rules.Checked{{Target: target, Base: st.Target(target).Revision, Diff: diff}})
	rules.Commit(st, tx.Index)
	return tx
}

// commitDiff commits a transaction, which then waits for its device.
func commitDiff(t require.TestingT, s *store.Store, id string, target change.Target, diff leaf.Diff) (tx rules.Transaction) {
	ctx := context.Background()
	require.NoError(t, s.Submit(ctx, store.Submission{ID: id, Caller: "by " + id, Request: requestOn(target, "about "+id)}))
	require.NoError(t, s.Step(ctx, func(st *store.State) error {
		tx = *logAndCommit(st, id, target, diff)
		return nil
	}))
	require.Equal(t, change.Committed, tx.Status)
	return tx
}

func latest(t *testing.T, s *store.Store, target change.Target) []leaf.Leaf {
	leaves, err := s.Leaves(t.Context(), target, leaf.Root, store.Latest)
	require.NoError(t, err)
	return leaves
}

func testFailedStep(t *testing.T, fresh location) {
	s := opened(t, fresh(t))
	commitDiff(t, s, "a", "leaf1", leaf.Diff{{Path: "/x", New: "1"}})
	refused := errors.New("refused")
	require.Equal(t, refused, s.Step(t.Context(), func(st *store.State) error {
		logAndCommit(st, "b", "leaf1", leaf.Diff{{Path: "/x", Old: "1", New: "2"}})
		st.SetDiff(st.Proposal(1, "leaf1"), nil)
		return refused
	}))
	require.ErrorContains(t, s.Step(t.Context(), func(*store.State) error { panic("oops") }), "oops")

	require.Equal(t, []leaf.Leaf{{Path: "/x", Value: "1"}}, latest(t, s, "leaf1"))
	require.NoError(t, s.Step(t.Context(), func(st *store.State) error {
		assert.Nil(t, st.ByID("b"))
		assert.Equal(t, rules.Indexes{1}, st.Target("leaf1").Queue)
		assert.Len(t, st.Diff(st.Proposal(1, "leaf1")), 1)
		return nil
	}))
	next := commitDiff(t, s, "c", "leaf1", nil)
	require.EqualValues(t, 2, next.Index)
	require.EqualValues(t, 2, next.Revision)
}

func testReopen(t *testing.T, fresh location) {
	at := fresh(t)
	s, err := store.Open(t.Context(), at, nil)
	require.NoError(t, err)
	diff := leaf.Diff{{Path: "/a[k=é'; --]/k", New: `"é'; --"`}, {Path: "/a[k=é'; --]/v", New: "[1,2]"}}
	tx := commitDiff(t, s, "it's", "le'af", diff)
	require.NoError(t, s.Close())
	require.ErrorIs(t, s.Step(t.Context(), func(*store.State) error { return nil }), store.ErrUnavailable)

	s = opened(t, at)
	require.NoError(t, s.Step(t.Context(), func(st *store.State) error {
		assert.Equal(t, tx, *st.ByID("it's"))
		assert.Equal(t, diff, st.Diff(st.Proposals(1)[0]))
		assert.EqualValues(t, 1, st.Target("le'af").Head)
		return nil
	}))
	trace, err := s.Trace(t.Context(), 0, 10)
	require.NoError(t, err)
	require.Len(t, trace, 1)
	require.Equal(t, rules.Event{Kind: rules.EventCommit, Index: 1, Target: "le'af"}, trace[0].Events[2])
	if !store.IsPostgres(at) {
		files, err := filepath.Glob(filepath.Join(filepath.Dir(at), "*"))
		require.NoError(t, err)
		require.Contains(t, files, at)
		for _, file := range files {
			info, err := os.Stat(file)
			require.NoError(t, err)
			require.Equal(t, os.FileMode(0o600), info.Mode(), file)
		}
	}
}

func testSnapshots(t *testing.T, fresh location) {
	s := opened(t, fresh(t))
	// The names sort around "/" and "[", where a range of paths could go wrong.
	paths := []leaf.Path{"/a", "/a-b", "/a.b/c", "/a/b", "/a/b/c", "/a0", "/aZ", "/a[k=1]/k", "/a[k=10]/k", "/a_b", "/b", "/é"}
	subtrees := append([]leaf.Path{leaf.Root, "/a[k=1]"}, paths...)
	for seed := range 5 {
		target := change.Target(fmt.Sprint("leaf", seed))
		states := rapid.SliceOfN(rapid.MapOf(rapid.SampledFrom(paths), rapid.SampledFrom([]leaf.Value{"1", "2"})), 8, 8).Example(seed)
		var previous []leaf.Leaf
		want := map[rules.Revision][]leaf.Leaf{}
		for n, state := range states {
			var leaves []leaf.Leaf
			for _, path := range slices.Sorted(maps.Keys(state)) {
				leaves = append(leaves, leaf.Leaf{Path: path, Value: state[path]})
			}
			want[commitDiff(t, s, fmt.Sprint(seed, "-", n), target, leaf.Compare(previous, leaves)).Revision] = leaves
			previous = leaves
		}
		last := slices.Max(slices.Collect(maps.Keys(want)))
		for revision, leaves := range want {
			for _, under := range subtrees {
				got, err := s.Leaves(t.Context(), target, under, revision)
				require.NoError(t, err)
				require.ElementsMatch(t, slices.DeleteFunc(slices.Clone(leaves), func(l leaf.Leaf) bool { return !under.Contains(l.Path) }), got)
			}
			since, err := s.Between(t.Context(), target, revision, last)
			require.NoError(t, err)
			require.ElementsMatch(t, leaf.Compare(leaves, previous), since)
		}
	}
}

func testConcurrentSteps(t *testing.T, fresh location) {
	s := opened(t, fresh(t))
	indexes := make([]rules.Index, 200)
	var clients sync.WaitGroup
	for n := range indexes {
		clients.Go(func() {
			indexes[n] = commitDiff(t, s, fmt.Sprint(n), "leaf1", leaf.Diff{{Path: leaf.Path(fmt.Sprint("/x", n)), New: "1"}}).Index
		})
	}
	clients.Wait()
	unfinished, err := s.Unfinished(t.Context(), 0)
	require.NoError(t, err)
	require.ElementsMatch(t, unfinished, indexes)
	require.EqualValues(t, len(indexes), slices.Max(indexes))
	require.Len(t, latest(t, s, "leaf1"), len(indexes))
}

func testSubmissions(t *testing.T, fresh location) {
	s := opened(t, fresh(t))
	sub := store.Submission{ID: "a", Caller: "ann", Request: requestOn("leaf1", "one"), Targets: []change.Target{"leaf1"}}
	require.NoError(t, s.Submit(t.Context(), sub))
	require.NoError(t, s.Submit(t.Context(), sub))
	require.True(t, failure.Exists.Is(s.Submit(t.Context(), store.Submission{ID: "a", Request: requestOn("leaf2", "one")})))

	got, err := s.Submission(t.Context(), "a")
	require.NoError(t, err)
	require.Positive(t, got.Size)
	got.Size = 0
	require.Equal(t, sub, got)
	_, err = s.Submission(t.Context(), "b")
	require.True(t, failure.NotFound.Is(err))
}

func testLog(t *testing.T, fresh location) {
	s := opened(t, fresh(t))
	commitDiff(t, s, "1", "leaf1", leaf.Diff{{Path: "/a/x", New: "1"}})
	commitDiff(t, s, "2", "leaf2", leaf.Diff{{Path: "/a/x", New: "1"}})
	third := commitDiff(t, s, "3", "leaf1", leaf.Diff{{Path: "/a-b", New: "1"}})
	commitDiff(t, s, "4", "leaf1", leaf.Diff{{Path: "/a/x", Old: "1"}})
	for name, c := range map[string]struct {
		filter store.Filter
		want   []rules.Index
	}{
		"newest first": {store.Filter{Limit: 3}, []rules.Index{4, 3, 2}},
		"next page":    {store.Filter{Limit: 3, Before: 2}, []rules.Index{1}},
		"oldest first": {store.Filter{Limit: 2, After: 1, OldestFirst: true}, []rules.Index{2, 3}},
		"target":       {store.Filter{Limit: 9, Target: "leaf1"}, []rules.Index{4, 3, 1}},
		"caller":       {store.Filter{Limit: 9, Caller: "by 2"}, []rules.Index{2}},
		"quoted text":  {store.Filter{Limit: 9, Caller: "' OR 1=1 --"}, nil},
		"status":       {store.Filter{Limit: 9, Status: change.Applied}, nil},
		"since":        {store.Filter{Limit: 9, Since: third.Created}, []rules.Index{4, 3}},
		"until":        {store.Filter{Limit: 9, Until: third.Created}, []rules.Index{2, 1}},
	} {
		entries, err := s.Log(t.Context(), c.filter)
		require.NoError(t, err, name)
		var got []rules.Index
		for _, e := range entries {
			got = append(got, e.Index)
		}
		require.Equal(t, c.want, got, name)
	}
	e, err := s.Entry(t.Context(), 2)
	require.NoError(t, err)
	require.Equal(t, "about 2", e.Message)
	require.Equal(t, []change.Target{"leaf2"}, e.Targets)
}

func testApplied(t *testing.T, fresh location) {
	s := opened(t, fresh(t))
	commitDiff(t, s, "1", "leaf1", leaf.Diff{{Path: "/x", New: "1"}})
	commitDiff(t, s, "2", "leaf1", leaf.Diff{{Path: "/x", Old: "1", New: "2"}, {Path: "/y", New: "2"}})
	require.NoError(t, s.Step(t.Context(), func(st *store.State) error {
		m := rules.Assign(st, "leaf1", "node")
		err := rules.Synchronized(st, m, nil)
		rules.Release(st, 1)
		return errors.Join(err, rules.Report(st, m, &rules.Job{Index: 1, Action: rules.ActionSend}, rules.Outcome{}))
	}))
	applied, err := s.Applied(t.Context(), "leaf1", leaf.Root)
	require.NoError(t, err)
	require.Equal(t, []leaf.Leaf{{Path: "/x", Value: "1"}}, applied)
}

func testNewerFormat(t *testing.T, fresh location) {
	at := fresh(t)
	driver := "pgx"
	if !store.IsPostgres(at) {
		driver, at = "sqlite", filepath.Join(filepath.Dir(at), "plain.db")
	}
	opened(t, at)
	db, err := sql.Open(driver, at)
	require.NoError(t, err)
	defer db.Close()
	_, err = db.Exec("INSERT INTO goose_db_version (version_id, is_applied) VALUES (999, true)")
	require.NoError(t, err)
	_, err = store.Open(t.Context(), at, nil)
	require.ErrorContains(t, err, "format 999, from a newer release")
}

func testNodes(t *testing.T, fresh location) {
	at := fresh(t)
	nodes := make([]*store.Store, 3)
	var starting sync.WaitGroup
	for n := range nodes {
		starting.Go(func() { nodes[n] = opened(t, at) })
	}
	starting.Wait()

	seen := make(chan error, 1)
	go func() {
		seen <- nodes[0].Await(t.Context(), []store.Topic{store.OnTransaction("8")}, func(st *store.State) (bool, error) {
			return st.ByID("8") != nil, nil
		})
	}()
	for n := range 9 {
		require.EqualValues(t, n+1, commitDiff(t, nodes[n%3], fmt.Sprint(n), "leaf1", nil).Index)
	}
	require.NoError(t, <-seen)
	require.NoError(t, nodes[1].Step(t.Context(), func(st *store.State) error {
		assert.Len(t, st.Target("leaf1").Queue, 9)
		return nil
	}))
}

func testLeases(t *testing.T, fresh location) {
	s, ctx := opened(t, fresh(t)), t.Context()
	a, b, targets := store.Lease{Node: "a#1", Name: "a"}, store.Lease{Node: "b#1", Name: "b"}, []change.Target{"leaf1"}
	require.NoError(t, s.Join(ctx, a, time.Hour))
	require.NoError(t, s.Join(ctx, b, time.Hour))
	old, err := s.Claim(ctx, a.Node, targets)
	require.NoError(t, err)
	require.Len(t, old, 1)
	claimed, err := s.Claim(ctx, b.Node, targets)
	require.NoError(t, err)
	require.Empty(t, claimed, "a running node keeps its targets")

	_, err = s.Renew(ctx, a, -time.Hour)
	require.NoError(t, err)
	leases, err := s.Renew(ctx, b, time.Hour)
	require.NoError(t, err)
	require.Len(t, leases, 1)
	claimed, err = s.Claim(ctx, b.Node, targets)
	require.NoError(t, err)
	require.Len(t, claimed, 1)

	_, err = s.Renew(ctx, a, time.Hour)
	require.ErrorIs(t, err, store.ErrLeaseLost)
	_, err = s.Claim(ctx, a.Node, targets)
	require.ErrorIs(t, err, store.ErrLeaseLost)
	require.ErrorIs(t, s.Step(ctx, func(st *store.State) error { return rules.Synchronized(st, old[0], nil) }), rules.ErrDeposed)
}

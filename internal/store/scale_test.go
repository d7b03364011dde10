package store_test

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// withDatabase returns a location, and a way to it that goes past the store.
func withDatabase(t *testing.T, fresh location) (string, *sql.DB) {
	at, driver := fresh(t), "pgx"
	source := at
	if !store.IsPostgres(at) {
		driver, at = "sqlite", filepath.Join(filepath.Dir(at), "plain.db")
		source = at + "?_pragma=busy_timeout(10000)"
	}
	db, err := sql.Open(driver, source)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return at, db
}

// manyLeaves is more than a step writes by itself.
func manyLeaves(value leaf.Value) (leaves []leaf.Leaf) {
	for n := range 5000 {
		leaves = append(leaves, leaf.Leaf{Path: leaf.Path(fmt.Sprintf("/x%04d", n)), Value: value})
	}
	return leaves
}

func testLargeCommits(t *testing.T, fresh location) {
	at, db := withDatabase(t, fresh)
	s, err := store.Open(t.Context(), at, nil)
	require.NoError(t, err)
	ones, twos := manyLeaves("1"), manyLeaves("2")
	one := commitDiff(t, s, "1", "leaf1", leaf.Compare(nil, ones))
	two := commitDiff(t, s, "2", "leaf1", leaf.Compare(ones, twos))
	commitDiff(t, s, "3", "leaf1", leaf.Diff{{Path: "/x4999", Old: "2"}})
	require.NoError(t, s.Close(), "this comes while the leaves are being written")

	s = opened(t, at)
	require.Equal(t, twos[:4999], latest(t, s, "leaf1"))
	for revision, want := range map[rules.Revision][]leaf.Leaf{one.Revision: ones, two.Revision: twos} {
		got, err := s.Leaves(t.Context(), "leaf1", leaf.Root, revision)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}

	// A large commit is taken back, first by itself and then together with a later one.
	for _, writes := range []int{1, 2} {
		large := commitDiff(t, s, fmt.Sprint("large", writes), "leaf1", leaf.Compare(twos[:4999], ones))
		require.NoError(t, s.Step(t.Context(), func(st *store.State) error {
			for part := range slices.Chunk(leaf.Compare(ones, twos[:4999]), len(ones)/writes) {
				st.Write("leaf1", part, rules.Author{Index: large.Index, Restores: large.Revision})
			}
			return nil
		}))
		blamed, err := s.Blame(t.Context(), "leaf1", leaf.Root)
		require.NoError(t, err)
		require.Len(t, blamed, 4999)
		for n, b := range blamed {
			require.Equal(t, twos[n], b.Leaf)
			require.Equal(t, two.Index, b.Index)
		}
	}
	var left int
	require.NoError(t, db.QueryRow("SELECT count(*) FROM backlog").Scan(&left))
	require.Zero(t, left)
}

func testClockSetBack(t *testing.T, fresh location) {
	at, db := withDatabase(t, fresh)
	s := opened(t, at)
	commitDiff(t, s, "1", "leaf1", nil)
	commitDiff(t, s, "2", "leaf1", nil)
	ahead := time.Now().Add(time.Hour)
	_, err := db.Exec(fmt.Sprintf("UPDATE transactions SET created = %d WHERE idx = 2", ahead.UnixNano()))
	require.NoError(t, err)
	third := commitDiff(t, s, "3", "leaf1", nil)
	commitDiff(t, s, "4", "leaf1", nil)
	for _, c := range []struct {
		since, until time.Time
		want         []rules.Index
	}{
		{since: third.Created, want: []rules.Index{4, 3, 2}},
		{until: ahead, want: []rules.Index{4, 3, 1}},
		{since: third.Created, until: ahead, want: []rules.Index{4, 3}},
		{since: ahead, want: []rules.Index{2}},
		{since: ahead.Add(1)},
		{until: time.Unix(1, 0)},
	} {
		entries, err := s.Log(t.Context(), store.Filter{Limit: 9, Since: c.since, Until: c.until})
		require.NoError(t, err)
		var got []rules.Index
		for _, e := range entries {
			got = append(got, e.Index)
		}
		require.Equal(t, c.want, got, "%+v", c)
	}
}

func testTargetsSince(t *testing.T, fresh location) {
	at := fresh(t)
	s := opened(t, at)
	other := s
	if s.Shared() {
		other = opened(t, at)
	}
	var seen store.Generation
	news := func() map[change.Target]rules.Index {
		targets, next, err := s.TargetsSince(t.Context(), seen)
		require.NoError(t, err)
		proposed := map[change.Target]rules.Index{}
		for _, target := range targets {
			require.NotContains(t, proposed, target.Name)
			proposed[target.Name] = target.Proposed
		}
		seen = next
		return proposed
	}
	commitDiff(t, s, "1", "a", nil)
	require.Equal(t, map[change.Target]rules.Index{"a": 1}, news())
	require.Empty(t, news())
	commitDiff(t, other, "2", "b", nil)
	commitDiff(t, s, "3", "c", nil)
	require.Equal(t, map[change.Target]rules.Index{"b": 2, "c": 3}, news())
	for n := 4; n < 20; n++ {
		commitDiff(t, s, fmt.Sprint(n), "b", nil)
	}
	require.Equal(t, map[change.Target]rules.Index{"b": 19}, news())
	seen = 0
	require.Equal(t, map[change.Target]rules.Index{"a": 1, "b": 19, "c": 3}, news())
}

func testLongQueue(t *testing.T, fresh location) {
	at, db := withDatabase(t, fresh)
	s, err := store.Open(t.Context(), at, nil)
	require.NoError(t, err)
	var want rules.Target
	require.NoError(t, s.Step(t.Context(), func(st *store.State) error {
		target := st.Target("leaf1")
		for i := range rules.Index(10_000) {
			if i%1000 != 0 {
				target.Queue, target.Serializable = append(target.Queue, i), append(target.Serializable, 3*i)
			}
		}
		target.Uncommitted = target.Queue[9980:]
		want = *target
		return nil
	}))
	require.NoError(t, s.Close())
	targets, err := opened(t, at).Targets(t.Context())
	require.NoError(t, err)
	require.Equal(t, []*rules.Target{&want}, targets)
	var size int
	require.NoError(t, db.QueryRow("SELECT length(record) FROM targets").Scan(&size))
	require.Less(t, size, 1000)
}

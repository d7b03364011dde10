package store_test

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

func numbered(count int, was, value leaf.Value) (diff leaf.Diff) {
	for n := range count {
		diff = append(diff, leaf.Edit{Path: leaf.Path(fmt.Sprintf("/a/b[k=%05d]/c", n)), Old: was, New: value})
	}
	return diff
}

func partOf(t *testing.T, s *store.Store, i rules.Index) *store.Part {
	parts, err := s.Parts(t.Context(), i, []change.Target{"absent", "leaf1"})
	require.NoError(t, err)
	require.Len(t, parts, 1)
	return parts[0]
}

func testMarks(t *testing.T, fresh location) {
	s, ctx := opened(t, fresh(t)), t.Context()
	diff := numbered(1024, "", leaf.Value(fmt.Sprintf(`"%01000d"`, 1)))
	tx := commitDiff(t, s, "large", "leaf1", append(leaf.Diff{{Path: "/@kept/a", New: "1"}, {Path: "/@kept/b", New: "1"}}, diff...))
	readAll := func(ctx func() context.Context) {
		for _, from := range []int{0, 200, 255, 256, 257, 412, 511, 512, 768, 1000, 1023, 1024} {
			for _, size := range []int{0, 1, 100, 600} {
				edits, err := partOf(t, s, tx.Index).Edits(ctx(), from, from+size)
				require.NoError(t, err)
				require.True(t, slices.Equal(diff[from:min(from+size, len(diff))], edits), "%d from %d", size, from)
			}
		}
	}
	readAll(func() context.Context { return effort.Limit(ctx) })
	require.NoError(t, s.Exec(ctx, "UPDATE diffs SET marks = NULL")) // An earlier format has none.
	readAll(t.Context)
}

func testLimitedReads(t *testing.T, fresh location) {
	s, ctx := opened(t, fresh(t)), t.Context()
	diff := numbered(effort.Rows+50, "", "1")
	first := commitDiff(t, s, "all", "leaf1", diff).Revision
	// The later commit is too large to be composed, and lies beyond the limit.
	last := leaf.Diff{{Path: diff[len(diff)-1].Path, Old: "1", New: leaf.Value(fmt.Sprintf(`"needle%040000d"`, 1))}}
	second := commitDiff(t, s, "last", "leaf1", last).Revision
	find := func(ctx context.Context, span store.Span, text string) ([]store.Blame, error) {
		view, err := s.View(ctx, leaf1, store.Latest)
		require.NoError(t, err)
		found, _, err := view.Read(ctx, span, 10, text)
		return found, err
	}
	short := func(span store.Span, whole bool) {
		t.Helper()
		found, readErr := find(effort.Limit(ctx), span, "needle")
		changed, _, compareErr := s.ChangedIn(effort.Limit(ctx), leaf1, first, second, span, 10)
		require.Equal(t, []bool{!whole, !whole}, []bool{effort.Exceeded(readErr), effort.Exceeded(compareErr)}, "from %s", span.From)
		if whole {
			require.Len(t, found, 1)
			require.Equal(t, last, changed)
		}
	}
	for skipped, whole := range map[int]bool{0: false, 49: false, 50: true} {
		short(store.Configuration.Since(diff[skipped].Path), whole)
	}
	found, err := find(effort.Limit(ctx), store.Configuration, "K=")
	require.NoError(t, err, "a page that fills early is not long")
	require.Len(t, found, 10)
	_, err = s.Changed(effort.Limit(ctx), "leaf1", first, second)
	require.True(t, effort.Exceeded(err))

	// One long read makes all that follow short, whatever they look for.
	count := func(ctx context.Context, text string) int {
		found, err := find(ctx, store.Configuration, text)
		require.NoError(t, err, text)
		return len(found)
	}
	require.Zero(t, count(ctx, "something else"))
	short(store.Configuration, true)
	commitDiff(t, s, "next", "leaf1", leaf.Diff{{Path: "/z", New: `"pin"`}})
	require.Equal(t, 1, count(effort.Limit(ctx), "pin"))

	// The sieve is made again if the commits that it lacks are pruned, and if the target gets another's history.
	require.NoError(t, s.MoveHorizon(ctx, commitDiff(t, s, "pruned", "leaf1", leaf.Diff{{Path: "/z", Old: `"pin"`, New: `"nail"`}}).Revision))
	require.NoError(t, s.Collect(ctx, time.Time{}))
	require.Equal(t, []int{1, 0}, []int{count(ctx, "nail"), count(ctx, "pin")})
	commitDiff(t, s, "other", "leaf2", append(diff, leaf.Edit{Path: "/y", New: `"screw"`}))
	require.Zero(t, count(ctx, "screw"))
	require.NoError(t, s.Step(ctx, func(st *store.State) error {
		st.Rename("leaf2", "leaf1")
		return nil
	}))
	require.Equal(t, 1, count(ctx, "screw"))
}

// testLogSearches holds each way through the indexes against a filter over the whole log.
func testLogSearches(t *testing.T, fresh location) {
	s, ctx, random := opened(t, fresh(t)), t.Context(), rand.New(rand.NewPCG(3, 4))
	targets, callers := []change.Target{"leaf1", "leaf2", "leaf3"}, []string{"ann", "bob", "cy"}
	// Of each, the first two are common and come in turns, so that no index leads straight to both.
	var subs []store.Submission
	for n := range 2*effort.Rows + 300 {
		target, caller := targets[n%2], callers[n%2]
		if random.IntN(100) == 0 {
			target, caller = targets[random.IntN(3)], callers[random.IntN(3)]
		}
		if n == 0 {
			caller = callers[1]
		}
		subs = append(subs, store.Submission{ID: fmt.Sprint("tx", n), Caller: caller, Targets: []change.Target{target}, Request: requestOn(target, "")})
	}
	var submitting errgroup.Group
	for _, sub := range subs {
		submitting.Go(func() error { return s.Submit(ctx, sub) })
	}
	require.NoError(t, submitting.Wait())
	require.NoError(t, s.Step(ctx, func(st *store.State) error {
		for _, sub := range subs {
			rules.Initialize(st, rules.NewTransaction(sub.ID, sub.Request), sub.Targets, effort.Rows+100)
		}
		return nil
	}))
	all, err := s.Log(ctx, store.Filter{Limit: len(subs)})
	require.NoError(t, err)
	indexes := func(entries []store.Entry) []rules.Index {
		return append([]rules.Index{}, convert.Each(entries, func(e store.Entry) rules.Index { return e.Index })...)
	}
	outcomes := map[bool]int{}
	for range 150 {
		f := store.Filter{
			Target: append(targets, "")[random.IntN(4)], Caller: append(callers, "")[random.IntN(4)], Status: []change.Status{"", change.Pending, change.Aborted}[random.IntN(3)],
			Before: rules.Index(random.IntN(2) * random.IntN(len(subs))), Limit: 1 + random.IntN(20),
		}
		want := slices.DeleteFunc(slices.Clone(all), func(e store.Entry) bool {
			return f.Target != "" && !slices.Contains(e.Targets, f.Target) ||
				cmp.Or(f.Caller, e.Caller) != e.Caller || cmp.Or(f.Status, e.Status) != e.Status || f.Before != 0 && e.Index >= f.Before
		})
		want = want[:min(len(want), f.Limit)]
		got, err := s.Log(ctx, f)
		require.NoError(t, err)
		require.Equal(t, indexes(want), indexes(got), "%+v", f)
		head, rest, err := s.LogHead(ctx, f)
		require.NoError(t, err)
		got, err = s.Log(ctx, rest)
		require.NoError(t, err)
		got = append(head, got...)
		require.Equal(t, indexes(want), indexes(got[:min(len(got), f.Limit)]), "in two parts: %+v", f)
		outcomes[len(head) == len(want)]++
	}
	require.Len(t, outcomes, 2, "some heads are the whole page, and some stop early")
}

func testTroubles(t *testing.T, fresh location) {
	s, ctx := opened(t, fresh(t)), t.Context()
	require.NoError(t, s.Step(ctx, func(st *store.State) error {
		i := rules.Initialize(st, rules.NewTransaction("wide", change.Request{}), []change.Target{"a", "b", "c", "d"}, 1).Index
		st.Proposal(i, "a").Warning, st.Proposal(i, "c").Failure = `no "failure": at all`, rules.Failf(failure.Invalid, "no")
		return nil
	}))
	expect := func(want ...change.Target) {
		t.Helper()
		names, err := s.TroubledTargets(ctx, 1, 10)
		require.NoError(t, err)
		require.Equal(t, want, names)
	}
	expect("c", "a")

	script, err := os.ReadFile("migrations/0010_search.sql")
	require.NoError(t, err)
	require.NoError(t, s.Exec(ctx, "DELETE FROM troubles")) // An earlier format has none.
	for line := range strings.Lines(string(script)) {
		if strings.HasPrefix(line, "INSERT") {
			require.NoError(t, s.Exec(ctx, line))
		}
	}
	expect("c", "a")

	require.NoError(t, s.Step(ctx, func(st *store.State) error {
		st.Target("c").Uncommitted = nil
		st.Rename("c", "e")
		return nil
	}))
	expect("e", "a")
}

func testDrafts(t *testing.T, fresh location) {
	s, ctx := opened(t, fresh(t)), t.Context()
	gone := func(caller, id string) bool {
		_, err := s.Draft(ctx, caller, id)
		return failure.NotFound.Is(err)
	}
	require.NoError(t, s.AddDraft(ctx, "bob", "empty", nil))
	for n := range 101 {
		require.NoError(t, s.AddDraft(ctx, "ann", fmt.Sprint("d", n), fmt.Appendf(nil, "\x00file %d", n)))
	}
	require.Equal(t, []bool{true, false, true, false, true}, []bool{gone("ann", "d0"), gone("ann", "d1"), gone("bob", "d1"), gone("bob", "empty"), gone("ann", "\x00")})
	for most, want := range map[int]string{6: "", 7: "\x00file 1"} {
		file, size, err := s.ShortDraft(ctx, "ann", "d1", most)
		require.NoError(t, err)
		require.Equal(t, want, string(file))
		require.Equal(t, 7, size)
	}
	require.NoError(t, s.Exec(ctx, fmt.Sprint("UPDATE drafts SET created = created - ", int64(25*time.Hour))))
	require.True(t, gone("ann", "d1"))
	require.NoError(t, s.Collect(ctx, time.Unix(0, 0)))
	require.NoError(t, s.Exec(ctx, fmt.Sprint("UPDATE drafts SET created = ", time.Now().UnixNano())))
	require.True(t, gone("ann", "d1"), "pruning has removed it")
}

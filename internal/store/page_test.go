package store_test

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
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
	view, err := s.View(ctx, "leaf1", store.Latest)
	require.NoError(t, err)
	for skipped, whole := range map[int]bool{0: false, 49: false, 50: true} {
		span := store.Configuration.Since(diff[skipped].Path)
		found, _, readErr := view.Read(effort.Limit(ctx), span, 10, "needle")
		changed, _, compareErr := s.ChangedIn(effort.Limit(ctx), "leaf1", first, second, span, 10)
		require.Equal(t, []bool{!whole, !whole}, []bool{effort.Exceeded(readErr), effort.Exceeded(compareErr)}, "after %d leaves", skipped)
		if whole {
			require.Len(t, found, 1)
			require.Equal(t, last, changed)
		}
	}
	found, _, err := view.Read(effort.Limit(ctx), store.Configuration, 10, "K=")
	require.NoError(t, err, "a page that fills early is not long")
	require.Len(t, found, 10)
	_, err = s.Changed(effort.Limit(ctx), "leaf1", first, second)
	require.True(t, effort.Exceeded(err))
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
		if f.Target == "" {
			f.Among, f.OrBy = targets[random.IntN(4):], append(callers, "")[random.IntN(4)]
		}
		want := slices.DeleteFunc(slices.Clone(all), func(e store.Entry) bool {
			among := f.Among == nil || e.Caller == f.OrBy || len(e.Targets) > 0 && slices.Contains(f.Among, e.Targets[0])
			return !among || f.Target != "" && !slices.Contains(e.Targets, f.Target) ||
				cmp.Or(f.Caller, e.Caller) != e.Caller || cmp.Or(f.Status, e.Status) != e.Status || f.Before != 0 && e.Index >= f.Before
		})
		want = want[:min(len(want), f.Limit)]
		got, err := s.Log(ctx, f)
		require.NoError(t, err)
		require.Equal(t, indexes(want), indexes(got), "%+v", f)
		if got, err = s.Log(effort.Limit(ctx), f); !effort.Exceeded(err) {
			require.NoError(t, err)
			require.Equal(t, indexes(want), indexes(got), "limited %+v", f)
		}
		if f.Among == nil {
			outcomes[err == nil]++
		}
	}
	require.Len(t, outcomes, 2, "some limited reads end, and some give up")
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

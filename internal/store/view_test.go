package store_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

type noSecrets struct{}

func (noSecrets) Secret(leaf.Path) bool { return false }

var leaf1 = store.Subject{Name: "leaf1", Secrets: noSecrets{}}

// testStretches holds what is read a stretch at a time against what is read whole, in a history with small and large commits.
func testStretches(t *testing.T, fresh location) {
	s, ctx, random := opened(t, fresh(t)), t.Context(), rand.New(rand.NewPCG(1, 2))
	revisions, values := []rules.Revision{0}, map[leaf.Path]leaf.Value{}
	for n, size := range []int{1300, 5, 5, 300, 5} {
		diff := leaf.Diff{{Path: "/@kept/a", Old: values["/@kept/a"], New: leaf.Value(fmt.Sprint(n))}}
		for _, k := range random.Perm(1600)[:size] {
			e := leaf.Edit{Path: leaf.Path(fmt.Sprintf("/a/b[k=%d]/c", k)), New: leaf.Value(fmt.Sprintf(`"É\\%d%%%s"`, n, strings.Repeat("x", 250)))}
			if e.Old = values[e.Path]; e.Old != leaf.Absent && k%3 == 0 {
				e.New = leaf.Absent
			}
			diff = append(diff, e)
		}
		diff.Sort()
		for _, e := range diff {
			values[e.Path] = e.New
		}
		tx := commitDiff(t, s, fmt.Sprint("tx", n), "leaf1", diff)
		revisions = append(revisions, tx.Revision)

		part := partOf(t, s, tx.Index)
		edits, err := part.Edits(ctx, size-3, size-1)
		require.NoError(t, err)
		require.Equal(t, diff[size-2:size], edits)
		gist, err := s.Gist(ctx, tx.Index, "leaf1")
		require.NoError(t, err)
		require.Equal(t, []leaf.Gist{diff.Gist(), diff.Gist()}, []leaf.Gist{part.Gist, gist})
		require.Equal(t, size, gist.Edits)
	}
	requireViews(t, s, revisions)

	// A later baseline lies beneath all of that.
	require.NoError(t, s.Step(ctx, func(st *store.State) error {
		found := leaf.Diff{{Path: "/a/b[k=200]/d", New: "1"}}
		at := st.Write("leaf1", found, rules.Author{})
		st.AddBaseline("leaf1", rules.Baseline{Baseline: leaf.Baseline{Diff: found}, Revision: at})
		return nil
	}))
	var more leaf.Diff
	for p, v := range values {
		more = append(more, leaf.Edit{Path: p, Old: v, New: "2"})
	}
	more.Sort()
	requireViews(t, s, append(revisions[2:4], commitDiff(t, s, "later", "leaf1", more).Revision))
}

func requireViews(t *testing.T, s *store.Store, revisions []rules.Revision) {
	ctx := t.Context()
	for n, at := range revisions {
		whole, err := s.Past(ctx, "leaf1", "/a", at)
		require.NoError(t, err)
		view, err := s.View(ctx, leaf1, at)
		require.NoError(t, err)
		for _, text := range []string{"", `é\0%X`, `é\2%X`, "K=12", "K=99"} {
			lacks := func(l leaf.Leaf) bool {
				return !strings.Contains(strings.ToLower(string(l.Path)+string(l.Value)), strings.ToLower(text))
			}
			var read []leaf.Leaf
			for rest := store.Configuration; !rest.Empty(); {
				var some []store.Blame
				some, rest, err = view.Read(ctx, rest, 70, text)
				require.NoError(t, err)
				for _, b := range some {
					read = append(read, b.Leaf)
				}
			}
			require.True(t, slices.Equal(slices.DeleteFunc(slices.Clone(whole), lacks), slices.DeleteFunc(read, lacks)), "%q at %d", text, at)
		}
		for _, to := range revisions[n:] {
			whole, err := s.Changed(ctx, "leaf1", at, to)
			require.NoError(t, err)
			var read leaf.Diff
			for rest := store.Configuration; !rest.Empty(); {
				var some leaf.Diff
				some, rest, err = s.ChangedIn(ctx, leaf1, at, to, rest, 70)
				require.NoError(t, err)
				read = append(read, some...)
			}
			require.Equal(t, whole.Under("/a"), read, "from %d to %d", at, to)
		}
	}
}

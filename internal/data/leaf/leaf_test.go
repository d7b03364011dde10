package leaf_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

func TestContains(t *testing.T) {
	for _, test := range []struct {
		outer, inner leaf.Path
		want         bool
	}{
		{"/", "/a", true}, {"/", "/", true}, {"/a", "/", false}, {"/a", "/a", true}, {"/a", "/a/b", true},
		{"/a", "/ab", false}, {"/a", "/a-b/c", false}, {"/a", "/a[k=1]/b", true}, {"/a[k=1]", "/a", false},
		{"/a[k=1]", "/a[k=1]/b", true}, {"/a[k=1]", "/a[k=10]/b", false}, {"/a[k=1]", `/a[k=1\]/b]`, false},
	} {
		assert.Equal(t, test.want, test.outer.Contains(test.inner), test)
	}
	assert.True(t, leaf.Path("/a/b").Overlaps("/a"))
	assert.False(t, leaf.Path("/a/b").Overlaps("/a/c"))
}

// states returns every set of two leaves with two possible values, each sorted.
func states() (out [][]leaf.Leaf) {
	values := []leaf.Value{leaf.Absent, "1", "2"}
	for _, a := range values {
		for _, b := range values {
			state, all := []leaf.Leaf{}, map[leaf.Path]leaf.Value{"/a": a, "/b": b}
			for _, p := range slices.Sorted(maps.Keys(all)) {
				if all[p] != leaf.Absent {
					state = append(state, leaf.Leaf{Path: p, Value: all[p]})
				}
			}
			out = append(out, state)
		}
	}
	return out
}

func TestDiffsCompose(t *testing.T) {
	for _, x := range states() {
		for _, y := range states() {
			d := leaf.Compare(x, y)
			require.Equal(t, y, d.Apply(x))
			require.Equal(t, x, d.Invert().Apply(y))
			require.False(t, slices.ContainsFunc(d, func(e leaf.Edit) bool { return e.Old == e.New }))
			for _, z := range states() {
				require.Equal(t, leaf.Compare(x, z), d.Then(leaf.Compare(y, z)))
			}
		}
	}
}

func TestCompareSortsAndUnderSelects(t *testing.T) {
	d := leaf.Compare([]leaf.Leaf{{Path: "/b/x", Value: "1"}, {Path: "/a", Value: "1"}}, []leaf.Leaf{{Path: "/bb", Value: "2"}})
	require.Equal(t, leaf.Diff{{Path: "/a", Old: "1"}, {Path: "/b/x", Old: "1"}, {Path: "/bb", New: "2"}}, d)
	assert.Equal(t, d[1:2], d.Under("/b"))
}

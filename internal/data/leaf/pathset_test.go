package leaf_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

func TestPathSetAgreesWithOverlaps(t *testing.T) {
	paths := []leaf.Path{leaf.Root, "/a", "/a-b", "/a/b", "/a/b/c", "/a[k=1]", "/a[k=1]/k", "/a[k=10]/k", "/a[k=x/y]/k", "/b"}
	for chosen := range 1 << len(paths) {
		var members []leaf.Path
		for n, p := range paths {
			if chosen&(1<<n) != 0 {
				members = append(members, p)
			}
		}
		set := leaf.NewPathSet(members)
		for _, p := range paths {
			require.Equal(t, slices.ContainsFunc(members, p.Overlaps), set.Overlaps(p), "%s in %s", p, members)
		}
	}
}

func TestCompose(t *testing.T) {
	require.Empty(t, leaf.Compose(nil))
	require.Equal(t, leaf.Diff{{Path: "/a", New: "3"}}, leaf.Compose([]leaf.Diff{
		{{Path: "/a", New: "1"}, {Path: "/b", Old: "1", New: "2"}},
		{{Path: "/a", Old: "1", New: "2"}},
		{{Path: "/a", Old: "2", New: "3"}, {Path: "/b", Old: "2", New: "1"}},
	}))
}

package candidate

import (
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

func TestAWriteDependsOnlyOnTheEditsInItsRegions(t *testing.T) {
	model := Shapes(t)
	require.Equal(t, []leaf.Path{"/top/note", "/top/port[id=a]"}, regions(model, []leaf.Path{"/top/note", "/top/port[id=a]/x", "/top/port[id=a]/y"}))
	rapid.Check(t, func(t *rapid.T) {
		whole := tree.New(model)
		perform := func(label string) []leaf.Leaf {
			for _, c := range rapid.SliceOfN(rapid.Custom(RandomWrite), 0, 6).Draw(t, label) {
				Perform(t, model, whole, c)
			}
			return whole.Leaves(leaf.Root)
		}
		snapshot := perform("snapshot")
		earlier := leaf.Compare(snapshot, perform("earlier"))
		plan, err := tree.Compile(model, RandomWrite(t))
		require.NoError(t, err)

		partial, _ := tree.FromLeaves(model, snapshot)
		var near leaf.Diff
		for _, under := range regions(model, plan.Scopes()) {
			near = near.Then(earlier.Under(under))
		}
		partial.Patch(near)
		want, err := effects(whole, plan)
		require.NoError(t, err)
		got, err := effects(partial, plan)
		require.NoError(t, err)
		require.Equal(t, want, got)
		partial.Patch(near.Invert())
		require.Equal(t, snapshot, partial.Leaves(leaf.Root), "the lent tree is given back as it was")
	})
}

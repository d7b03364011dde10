package tree

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func TestAForeignValueIsKeptForTheUndo(t *testing.T) {
	model := load(t, ownSource())
	stored, misfits := FromLeaves(model, []leaf.Leaf{{Path: "/net/limit", Value: "300"}})
	require.Len(t, misfits, 1)
	require.ErrorIs(t, misfits[0], ErrForeign)
	reported := New(model)
	require.Zero(t, reported.Absorb(parsePath(t, "/net"), []byte(`{"limit": 300}`), false))
	for _, tree := range []*Tree{stored, reported} {
		require.Equal(t, leaf.Diff{{Path: "/net/limit", Old: "300", New: "3"}}, apply(t, tree, script("update /net/limit 3")))
	}
	_, err := Compile(model, script("update /net/limit 300"))
	require.ErrorContains(t, err, "300")
}

// Every rule and every encoding must cope with a foreign value in any leaf.
func TestForeignValuesUpsetNothing(t *testing.T) {
	model := load(t, ownSource())
	g, kept := newGenerator(t, 1, ownTree(t, model), ownSource()), 0
	for range 300 {
		plan, _ := g.plan()
		if plan == nil {
			continue
		}
		if _, err := g.tree.Apply(plan); err != nil {
			continue
		}
		l := pick(g, g.tree.Leaves(leaf.Root))
		_, s, err := model.Resolve(parsePath(t, string(l.Path)))
		require.NoError(t, err)
		if s.IsKey() || !s.HasValue() {
			continue
		}
		odd := pick(g, []leaf.Value{`"x:y/[z"`, `-1.5e99`, `true`})
		if s.Kind == schema.LeafList {
			odd = "[" + odd + "]"
		}
		kept += len(g.tree.Patch(leaf.Diff{{Path: l.Path, New: odd}}))
		require.NotNil(t, s.Typed(odd))
		_ = g.tree.Validate() // Any verdict will do.
		require.True(t, json.Valid(find(t, g.tree, "/", View{Defaults: true})[0].JSON(JSONIETF)))
	}
	require.Greater(t, kept, 50)
}

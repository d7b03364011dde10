package leaf_test

import (
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

const list = leaf.Path("/acl/rule")

// rulesConfig draws a configuration of an ordered list whose entries have a key, and perhaps an action.
func rulesConfig(t *rapid.T) (leaves []leaf.Leaf) {
	order := leaf.Order(rapid.SliceOfDistinct(rapid.SampledFrom([]string{"[name=a]", `[name=b\]/c]`, "[name=d]"}), rapid.ID).Draw(t, "order"))
	for _, predicate := range order {
		leaves = append(leaves, leaf.Leaf{Path: list.KeyOf(predicate), Value: `"key"`},
			leaf.Leaf{Path: list + leaf.Path(predicate) + "/action", Value: rapid.SampledFrom([]leaf.Value{"", "1", "2"}).Draw(t, "action")})
	}
	return leaf.Diff(nil).Apply(append(leaves, leaf.Leaf{Path: list, Value: order.Value()}))
}

// A baseline turns up inside one entry. However far the history is then walked back, the baseline stays,
// and so does a list whose order names exactly its entries.
func TestNoUndoTouchesABaseline(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		states := rapid.SliceOfN(rapid.Custom(rulesConfig), 1, 5).Draw(t, "states")
		now := states[len(states)-1]
		order := leaf.ValueAt(now, list)
		if order == leaf.Absent {
			return
		}
		holder := rapid.SampledFrom(leaf.OrderOf(order)).Draw(t, "holder")
		found := leaf.Edit{Path: list + leaf.Path(holder) + "/remark", New: `"theirs"`}
		b := leaf.Baseline{
			Diff: leaf.Diff{found}, Kept: []leaf.Leaf{{Path: list.KeyOf(holder), Value: `"key"`}}, Orders: leaf.Diff{{Path: list, Old: order, New: order}},
		}
		now = b.Diff.Apply(now)
		for n := len(states) - 1; n > 0; n-- {
			undo := b.Beneath()(leaf.Compare(states[n-1], states[n])).Invert()
			for _, e := range undo {
				require.Equal(t, e.Old, leaf.ValueAt(now, e.Path), "the diffs no longer follow each other")
			}
			now = undo.Apply(now)
			require.Equal(t, found.New, leaf.ValueAt(now, found.Path))
			var entries leaf.Order
			for _, l := range now {
				if entry, isKey := l.Path.Keyed(); isKey {
					entries = append(entries, string(entry[len(list):]))
				}
			}
			require.ElementsMatch(t, entries, leaf.OrderOf(leaf.ValueAt(now, list)))
			require.Contains(t, entries, holder)
			for _, l := range states[n-1] {
				require.True(t, l.Path == list || leaf.ValueAt(now, l.Path) == l.Value, "%s is not given back", l.Path)
			}
		}
	})
}

package schema

import (
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// Members returns the value of a leaf-list that has the items of the lists, each once, but for those that leave.
// It is leaf.Absent if none is left.
func (n *Node) Members(leave []leaf.Value, lists ...[]leaf.Value) leaf.Value {
	seen := make(map[leaf.Value]bool, len(leave))
	for _, item := range leave {
		seen[item] = true
	}
	var items []leaf.Value
	for _, item := range slices.Concat(lists...) {
		if !seen[item] {
			seen[item], items = true, append(items, item)
		}
	}
	value, _ := n.join(items) // It refuses only an item that is there twice.
	return value
}

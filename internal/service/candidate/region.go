package candidate

import (
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// maxRegions is where reading a candidate's edits region by region stops being cheaper than reading them all.
const maxRegions = 32

// regions returns disjoint subtrees that hold all that writes to these scopes depend on, and all that they can change.
func regions(model *schema.Model, scopes []leaf.Path) []leaf.Path {
	var found []leaf.Path
	for _, scope := range scopes {
		if slices.ContainsFunc(found, func(r leaf.Path) bool { return r.Contains(scope) }) {
			continue
		}
		r := region(model, scope)
		if found = append(slices.DeleteFunc(found, r.Contains), r); len(found) > maxRegions {
			return []leaf.Path{leaf.Root}
		}
	}
	return found
}

// region cuts a scope at the first node where a write reaches beyond its own path. It can bring an entry or
// a presence container into being, and touches their siblings too in a choice or in a list that has an order.
func region(model *schema.Model, scope leaf.Path) leaf.Path {
	elems, _ := path.Parse(string(scope)) // It was printed from a path.
	node := model.Root()
	for n, e := range elems {
		switch node = node.Child(e.Name); {
		case node == nil || node.Case != nil || node.OrderedByUser || len(e.Keys) < len(node.Keys):
			return leaf.Path(elems[:n].String())
		case len(e.Keys) > 0 || node.Presence:
			return leaf.Path(elems[:n+1].String())
		}
	}
	return scope
}

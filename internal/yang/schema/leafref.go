package schema

import "slices"

// Leafrefs returns the paths of the node's leafrefs. Only a union has more than one.
func (n *Node) Leafrefs() (refs []*Reference) {
	for _, m := range n.members {
		if m.ref != nil && m.ref.Target != nil && !slices.Contains(refs, m.ref) {
			refs = append(refs, m.ref)
		}
	}
	return refs
}

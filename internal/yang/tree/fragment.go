package tree

import (
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// fragment is a piece of configuration outside any tree: the value of an operation, or the result of a query.
// Its fields are a node's, but the kids of a list are its entries, in order.
type fragment struct {
	schema *schema.Node
	entry  bool
	value  leaf.Value
	kids   []fragment
}

func position(i int) leaf.Value { return leaf.Value(fmt.Sprintf("%s%09d", keyless, i)) }

// vacant reports whether the fragment would create nothing.
func (f *fragment) vacant() bool {
	return f.value == leaf.Absent && !slices.ContainsFunc(f.kids, func(kid fragment) bool { return !kid.vacant() })
}

func (f *fragment) isLeaf() bool { return f.value != leaf.Absent && !f.entry }

func (f *fragment) leaves() (count int) {
	if f.isLeaf() {
		count++
	}
	for i := range f.kids {
		count += f.kids[i].leaves()
	}
	return count
}

func (f *fragment) kid(s *schema.Node) *fragment {
	for i := range f.kids {
		if f.kids[i].schema == s {
			return &f.kids[i]
		}
	}
	return nil
}

// walk visits the fragment, whose path is p, and all beneath it.
func (f *fragment) walk(p []byte, visit func(p []byte, f *fragment)) {
	visit(p, f)
	for i := range f.kids {
		kid := &f.kids[i]
		kid.walk(appendElem(p, kid.schema, kid.entry, kid.value), visit)
	}
}

func (f *fragment) predicates() []string {
	out := make([]string, len(f.kids))
	for i := range f.kids {
		out[i] = string(f.kids[i].value)
	}
	return out
}

// beneath returns f, which lies at the end of the way, with what must exist above and beside it: the nodes on
// the way, the keys of their entries and the marks of their presence containers.
func beneath(way []hop, f fragment) fragment {
	for i, h := range slices.Backward(way) {
		if i < len(way)-1 {
			f = fragment{schema: h.schema, entry: h.predicate != leaf.Absent, value: h.predicate, kids: []fragment{f}}
			if h.schema.Presence {
				f.value = present
			}
		}
		for k, key := range h.keys {
			if s := h.schema.KeyLeaves()[k]; f.kid(s) == nil {
				f.kids = append(slices.Clip(f.kids), fragment{schema: s, value: key})
			}
		}
	}
	return f
}

// build returns the nodes of a fragment that is not vacant, not yet linked to the parent.
func (f *fragment) build(parent *node) *node {
	n := newNode(f.schema, parent, f.value)
	if n.list == nil {
		n.kids = make([]*node, 0, len(f.kids))
	} else if keepsOrder(f.schema) {
		n.value = orderValue(f.predicates())
	}
	for i := range f.kids {
		if kid := &f.kids[i]; !kid.vacant() {
			kid.build(n).link()
		}
	}
	return n
}

// keepsOrder reports whether a list has a leaf for its order.
func keepsOrder(s *schema.Node) bool { return s.Kind == schema.List && s.OrderedByUser && s.Config }

package tree

import (
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// View says what a query returns.
type View struct {
	// Defaults includes the default values that are in use.
	Defaults bool
	// Depth is gNMI's: 1 is a node's own leaves, 2 also those of its children, and 0 is unlimited.
	Depth int
}

// Match is a copy of a node that matched, with what the view shows beneath it. It outlives changes to the tree.
type Match struct {
	path    string
	content fragment
}

// Find returns the nodes that match and hold data, in the order of the model. A match inside another is not repeated.
func (t *Tree) Find(pattern schema.Pattern, view View) []Match {
	var matches []Match
	f := &finder{defaults: view.Defaults}
	f.found = func(n *node) {
		if content, ok := f.copy(n, view.Depth); ok {
			matches = append(matches, Match{string(n.appendPath(nil)), content})
		}
	}
	f.visit(t.root, []*schema.Selector{pattern.Root()})
	return matches
}

// Path returns the node's canonical path.
func (m Match) Path() path.Path {
	p, _ := path.Parse(m.path) // It was printed from a path.
	return p
}

// Node returns the node's schema.
func (m Match) Node() *schema.Node { return m.content.schema }

// Leaves returns the match in the flat form, sorted. That includes the leaves of presence containers and orders.
func (m Match) Leaves() []leaf.Leaf {
	var out []leaf.Leaf
	m.content.walk([]byte(m.path), func(p []byte, f *fragment) {
		if f.isLeaf() {
			out = append(out, leaf.Leaf{Path: leaf.Path(p), Value: f.value})
		}
	})
	return sortLeaves(out)
}

// finder walks a tree along a pattern.
type finder struct {
	reader
	defaults bool
	found    func(*node)
}

func (f *finder) kid(n *node, s *schema.Node) *node {
	if f.defaults {
		return f.child(n, s)
	}
	return n.kid(s)
}

// visit continues from a container, an entry or a leaf that the selectors have reached.
func (f *finder) visit(n *node, states []*schema.Selector) {
	if schema.AnyFinal(states) {
		f.found(n)
		return
	}
	var next []*schema.Selector
	for _, s := range states {
		for _, child := range s.Next {
			if !slices.Contains(next, child) {
				next = append(next, child)
			}
		}
	}
	slices.SortFunc(next, func(a, b *schema.Selector) int { return a.Node.Index - b.Node.Index })
	for len(next) > 0 {
		end := 1
		for end < len(next) && next[end].Node == next[0].Node {
			end++
		}
		if kid := f.kid(n, next[0].Node); kid != nil && kid.list != nil {
			f.visitList(kid, next[:end])
		} else if kid != nil {
			f.visit(kid, next[:end])
		}
		next = next[end:]
	}
}

func (f *finder) visitList(list *node, states []*schema.Selector) {
	if slices.ContainsFunc(states, func(s *schema.Selector) bool { return s.Whole }) {
		f.found(list)
		return
	}
	var keys []path.Key
	if len(states) == 1 {
		keys = states[0].Keys
	}
	for _, entry := range list.inOrder(list.having(keys)) {
		f.visit(entry, slices.DeleteFunc(slices.Clone(states),
			func(s *schema.Selector) bool { return len(s.Keys) > 0 && !s.Admits(entry.elem()) }))
	}
}

// copy returns n to a depth, and whether it holds data at any depth.
func (f *finder) copy(n *node, depth int) (fragment, bool) {
	out := fragment{schema: n.schema, entry: n.isEntry(), value: n.value}
	if n.list != nil {
		for _, entry := range n.inOrder(n.members) {
			kid, _ := f.copy(entry, depth)
			out.kids = append(out.kids, kid)
		}
		return out, true
	}
	kids, holds := n.kids, !n.isEmpty()
	if f.defaults {
		kids = f.children(n)
	}
	for _, kid := range kids {
		shown := depth != 1 || kid.schema.HasValue()
		if !shown && holds {
			continue
		}
		content, ok := f.copy(kid, depth-1)
		if holds = holds || ok; ok && shown {
			out.kids = append(out.kids, content)
		}
	}
	return out, holds
}

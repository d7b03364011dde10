package schema

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Pattern is a path with wildcards, resolved against a model.
type Pattern struct {
	root   *Selector
	prefix leaf.Path
}

// Selector is a state of a pattern: a node that a match can pass through or end at.
type Selector struct {
	Node *Node
	// Keys are the canonical keys that a list entry must have.
	Keys []path.Key
	// Final means that the node matches.
	Final bool
	// Whole means that a list matches as one node, rather than entry by entry.
	Whole bool
	Next  []*Selector
}

// Admits reports whether an entry has the keys that the selector asks for.
func (s *Selector) Admits(entry path.Elem) bool {
	return !slices.ContainsFunc(s.Keys, func(k path.Key) bool { return !slices.Contains(entry.Keys, k) })
}

// Root returns the selector of the model's root.
func (p Pattern) Root() *Selector { return p.root }

// Prefix returns the longest canonical prefix without wildcards. Everything that matches lies at or beneath it.
func (p Pattern) Prefix() leaf.Path { return p.prefix }

// Matches reports whether a leaf is at or beneath a node that matches.
func (p Pattern) Matches(l leaf.Path) bool {
	if !p.prefix.Contains(l) {
		return false
	}
	elems, err := path.Parse(string(l))
	if err != nil {
		return false
	}
	states := []*Selector{p.root}
	for _, e := range elems {
		if AnyFinal(states) {
			return true
		}
		var next []*Selector
		for _, s := range states {
			for _, child := range s.Next {
				if child.Node.PathName == e.Name && child.Admits(e) && !slices.Contains(next, child) {
					next = append(next, child)
				}
			}
		}
		states = next
	}
	return AnyFinal(states)
}

// AnyFinal reports whether one of the selectors is Final.
func AnyFinal(states []*Selector) bool {
	return slices.ContainsFunc(states, func(s *Selector) bool { return s.Final })
}

// Pattern resolves a path that may have wildcards: "*" or "..." as a name, "*" as a key, and omitted keys.
// A path that can match nothing in the model is failure.NotFound.
func (m *Model) Pattern(p path.Path) (Pattern, error) {
	elems := slices.CompactFunc(slices.Clone(p), func(a, b path.Elem) bool { return a.Name == anyDepth && b.Name == anyDepth })
	c := patternCompiler{elems: elems}
	root := c.selector(m.root, 0)
	if root == nil {
		return Pattern{}, At(p.String(), cmp.Or(c.err, failure.NotFound.Errorf("nothing in the model matches")))
	}
	var prefix path.Path
	for s, i := root, 0; i < len(elems) && elems[i].Name != anyName && elems[i].Name != anyDepth; i++ {
		s = s.Next[0]
		if prefix = append(prefix, path.Elem{Name: s.Node.PathName}); len(s.Keys) < len(s.Node.Keys) {
			break
		}
		prefix[i].Keys = s.Keys
	}
	return Pattern{root, leaf.Path(prefix.String())}, nil
}

type patternCompiler struct {
	elems path.Path
	deep  map[deepState]*Selector // shared states keep several "..." from multiplying
	err   error                   // the best explanation so far of why nothing matches
}

type deepState struct {
	node *Node
	next int
}

// selector returns the state at n with the elements from i on still to match, or nil if they cannot.
func (c *patternCompiler) selector(n *Node, i int) *Selector {
	if i == len(c.elems) || i == len(c.elems)-1 && c.elems[i].Name == anyDepth {
		return &Selector{Node: n, Final: true}
	}
	if c.elems[i].Name == anyDepth {
		return c.descend(n, i)
	}
	if next := c.children(n, i); next != nil {
		return &Selector{Node: n, Next: next}
	}
	if name := c.elems[i].Name; c.err == nil && c.deep == nil && name != anyName && n.Child(name) == nil {
		c.err = n.NoChild(name)
	}
	return nil
}

func (c *patternCompiler) descend(n *Node, i int) *Selector {
	if n.HasValue() {
		return nil
	}
	if c.deep == nil {
		c.deep = map[deepState]*Selector{}
	}
	s, known := c.deep[deepState{n, i}]
	if known {
		return s
	}
	next := c.children(n, i+1)
	for _, child := range n.children {
		if deeper := c.descend(child, i); deeper != nil {
			next = append(next, deeper)
		}
	}
	if next != nil {
		s = &Selector{Node: n, Next: next}
	}
	c.deep[deepState{n, i}] = s
	return s
}

// children returns the states of the children of n that match element i.
func (c *patternCompiler) children(n *Node, i int) []*Selector {
	e, candidates := c.elems[i], n.children
	if e.Name != anyName {
		child := n.Child(e.Name)
		if child == nil {
			return nil
		}
		candidates = []*Node{child}
	}
	var out []*Selector
	for _, child := range candidates {
		keys, err := child.keyFilter(e)
		if err != nil {
			c.err = err
		} else if s := c.selector(child, i+1); s != nil {
			whole := child.Kind == List && i == len(c.elems)-1 && e.Name != anyName && len(e.Keys) == 0
			out = append(out, &Selector{Node: child, Keys: keys, Final: s.Final, Whole: whole, Next: s.Next})
		}
	}
	return out
}

// keyFilter returns the element's keys that are not wildcards, canonical and sorted.
func (n *Node) keyFilter(e path.Elem) ([]path.Key, error) {
	var keys []path.Key
	for _, k := range e.Keys {
		i, err := n.keyIndex(k.Name)
		if err != nil {
			return nil, err
		}
		if k.Value == anyName {
			continue
		}
		v, err := n.KeyLeaves()[i].Key(k.Value)
		if err != nil {
			return nil, fmt.Errorf("key %s: %w", k.Name, err)
		}
		keys = append(keys, path.Key{Name: n.KeyLeaves()[i].Name, Value: Text(v)})
	}
	slices.SortFunc(keys, func(a, b path.Key) int { return cmp.Compare(a.Name, b.Name) })
	return slices.CompactFunc(keys, func(a, b path.Key) bool { return a.Name == b.Name }), nil
}

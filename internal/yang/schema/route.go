package schema

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Step is one element of a path, resolved.
type Step struct {
	Node *Node
	// Keys are the values of Node.KeyLeaves. They are nil unless the step is to a list entry.
	Keys []leaf.Value
}

// Route is a resolved path without wildcards. Its last step may be to a whole list.
type Route []Step

// Elem returns the step as a canonical element.
func (s Step) Elem() path.Elem {
	e := path.Elem{Name: s.Node.PathName}
	for i, v := range s.Keys {
		e.Keys = append(e.Keys, path.Key{Name: s.Node.KeyLeaves()[i].Name, Value: Text(v)})
	}
	return e
}

// Predicate returns the keys as they stand in a canonical path, such as "[name=eth0]".
func (s Step) Predicate() string { return path.Elem{Keys: s.Elem().Keys}.String() }

// Path returns the canonical path.
func (r Route) Path() path.Path {
	p := make(path.Path, len(r))
	for i, s := range r {
		p[i] = s.Elem()
	}
	return p
}

// Resolve returns the canonical form of a path without wildcards, and its node. The last element may be a list
// without keys. A path outside the model is failure.NotFound, with a near name.
func (m *Model) Resolve(p path.Path) (path.Path, *Node, error) {
	route, err := m.Extend(nil, p)
	if err != nil {
		return nil, nil, err
	}
	return route.Path(), m.End(route), nil
}

// End returns the node that a route leads to.
func (m *Model) End(r Route) *Node {
	if len(r) == 0 {
		return m.root
	}
	return r[len(r)-1].Node
}

// Extend resolves p from the end of a route, as Resolve does from the root, and appends to the route.
func (m *Model) Extend(route Route, p path.Path) (Route, error) {
	route = slices.Grow(route, len(p))
	for i, e := range p {
		step, err := m.End(route).step(e, i == len(p)-1)
		if err != nil {
			return nil, At(append(route.Path(), p[i:]...).String(), err)
		}
		route = append(route, step)
	}
	return route, nil
}

// At puts a path in front of an error, which keeps its kind or else becomes failure.Invalid.
func At(where string, err error) error {
	kind, ok := failure.KindOf(err)
	if !ok {
		kind = failure.Invalid
	}
	if len(where) > leaf.MaxPathLength {
		where = fmt.Sprintf("%.200s...", where)
	}
	if strings.ContainsFunc(where, unicode.IsControl) {
		where = strconv.Quote(where) // Each problem stays on its line.
	}
	return kind.Errorf("%s: %w", where, err)
}

const (
	anyName  = "*"
	anyDepth = "..."
)

var errWildcard = failure.Invalid.Errorf("a wildcard cannot stand here; name one node")

func (n *Node) step(e path.Elem, last bool) (Step, error) {
	if e.Name == anyName || e.Name == anyDepth {
		return Step{}, errWildcard
	}
	s := Step{Node: n.Child(e.Name)}
	if s.Node == nil {
		return s, n.NoChild(e.Name)
	}
	if len(e.Keys) == 0 && (last || len(s.Node.Keys) == 0) {
		return s, nil
	}
	s.Keys = make([]leaf.Value, len(s.Node.Keys))
	for _, k := range e.Keys {
		i, err := s.Node.keyIndex(k.Name)
		if err != nil {
			return s, err
		}
		if s.Keys[i], err = s.Node.KeyLeaves()[i].Key(k.Value); err != nil {
			return s, fmt.Errorf("key %s: %w", k.Name, err)
		}
	}
	return s, s.Complete()
}

// Complete returns an error if a key has no value.
func (s Step) Complete() error {
	if i := slices.Index(s.Keys, leaf.Absent); i >= 0 {
		return failure.Invalid.Errorf("an entry of %s needs its key %q", s.Node.Name, s.Node.KeyLeaves()[i].Name)
	}
	return nil
}

func (n *Node) keyIndex(name string) (int, error) {
	if i := slices.Index(n.KeyLeaves(), n.Child(name)); i >= 0 {
		return i, nil
	}
	if len(n.Keys) == 0 {
		return 0, failure.Invalid.Errorf("%s %s has no keys", n.Kind, n.Name)
	}
	return 0, failure.Invalid.Errorf("%.100q is not a key of %s, which has: %s", name, n.Name, strings.Join(n.Keys, ", "))
}

// Key returns the canonical value of a key leaf from its text. A path cannot say which member of a union it
// means, so it is always the first that accepts the text.
func (n *Node) Key(text string) (leaf.Value, error) {
	if text == anyName {
		// A device would take a delete of this entry for a delete of all.
		return leaf.Absent, errWildcard
	}
	v, _, err := n.parse(scalar{text: text, kind: untyped})
	return v, err
}

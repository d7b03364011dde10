package tree

import (
	"errors"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// ChoiceMark stands before the name of a choice in the path of one of a Spot's Cases.
const ChoiceMark = "/#"

// Spot is a path of the flat form, with what the tree holds there.
type Spot struct {
	leaf.Leaf
	Node *schema.Node
	// Cases has a leaf for each choice on the way, whose value names the case that the path lies in.
	Cases []leaf.Leaf
}

// Spots looks up canonical paths, best in sorted order. It passes over those that the model lacks.
func (t *Tree) Spots(paths []leaf.Path) []Spot {
	spots := make([]Spot, 0, len(paths))
	var c cursor
	for _, p := range paths {
		route, err := c.seek(t.model, p)
		if err != nil || c.text != string(p) {
			continue
		}
		s, parent := Spot{Leaf: leaf.Leaf{Path: p}, Node: t.model.End(route)}, 0
		for i, step := range route {
			for in := step.Node.Case; in != nil; in = in.Choice.Case {
				s.Cases = append(s.Cases, leaf.Leaf{Path: p[:parent] + leaf.Path(ChoiceMark+in.Choice.Name), Value: leaf.Value(rawjson.Quote(in.Name))})
			}
			parent = c.ends[i]
		}
		if n, missing := t.root.follow(hops(route)); len(missing) == 0 {
			s.Value = n.value
		}
		spots = append(spots, s)
	}
	return spots
}

// Contains reports whether the tree has every leaf of another tree of its model, with the same value.
func (t *Tree) Contains(other *Tree) bool { return t.root.contains(other.root) }

func (n *node) contains(other *node) bool {
	if n == nil || n.value != other.value {
		return false
	}
	for m := range other.members {
		if !n.get(m.schema, m.value).contains(m) {
			return false
		}
	}
	return true
}

// Model returns the tree's model.
func (t *Tree) Model() *schema.Model { return t.model }

// Wish is a change in terms of single leaves of the flat form.
type Wish struct {
	// Set holds the leaves to write. The order of a list places the entries that it names, and leaves the others where they are.
	Set []leaf.Leaf
	// Drop holds the leaves that are no longer wanted. Keys, the marks of presence containers and mandatory leaves
	// go only with their entry or container, which goes if its keys or its mark are dropped and nothing else is left in it.
	Drop []leaf.Path
	// Spare has the mandatory leaves that an earlier wish dropped and had to keep.
	Spare map[leaf.Path]leaf.Value
	// Unchecked skips the model's constraints.
	Unchecked bool
}

// Settle is Try for a wish. It also returns the mandatory leaves that were dropped, and had to stay.
func (t *Tree) Settle(w Wish) (diff leaf.Diff, kept []leaf.Leaf, err error) {
	s := settler{editor: &editor{tree: t, recording: true}, wish: w, needed: map[*node]bool{}, unwanted: map[*node]bool{}}
	for _, p := range w.Drop {
		s.drop(p)
	}
	for _, l := range w.Set {
		if err := s.put(l); err != nil {
			s.undo()
			return nil, nil, err
		}
	}
	s.removeHusks()
	s.settleOrders()
	for _, order := range s.orders {
		if list := s.find(order.Path); list != nil {
			s.set(list, orderValue(leaf.Arrange(list.order(), leaf.OrderOf(order.Value))))
		}
	}
	for n := range s.needed {
		if n.attached() {
			kept = append(kept, leaf.Leaf{Path: leaf.Path(n.path()), Value: n.value})
		}
	}
	if w.Unchecked {
		s.undo()
	} else if err := t.report(s.judge()); err != nil {
		return nil, nil, err
	}
	return s.diff(), kept, nil
}

type settler struct {
	*editor
	wish   Wish
	cursor cursor
	orders []leaf.Leaf
	// needed holds the mandatory leaves that are dropped, and unwanted the entries and presence containers.
	needed, unwanted map[*node]bool
}

func (s *settler) find(p leaf.Path) *node {
	if route, err := s.cursor.seek(s.tree.model, p); err == nil {
		if n, missing := s.tree.root.follow(hops(route)); len(missing) == 0 {
			return n
		}
	}
	return nil
}

func (s *settler) drop(p leaf.Path) {
	switch n := s.find(p); {
	case n == nil || n.list != nil:
	case n.schema.Presence:
		s.unwanted[n] = true
	case n.schema.IsKey():
		s.unwanted[n.parent] = true
	case n.identifies():
	case n.schema.Mandatory:
		s.needed[n] = true
	default:
		s.remove(n)
		s.prune(n.parent)
	}
}

// identifies reports whether a leaf is a key of its entry, or one that a key repeats.
func (n *node) identifies() bool {
	list := n.schema.Parent
	for list != nil && list.Kind != schema.List {
		list = list.Parent
	}
	return list != nil && slices.ContainsFunc(list.KeyLeaves(), func(key *schema.Node) bool { return key == n.schema || key.Mirror() == n.schema })
}

func (s *settler) put(l leaf.Leaf) error {
	route, err := s.cursor.seek(s.tree.model, l.Path)
	if err != nil {
		return err
	}
	w := write{way: hops(route), value: fragment{schema: s.tree.model.End(route)}}
	// A leaf-list may have members from the device that its type does not accept.
	if w.value.value, err = storedValue(w.way, l.Value); err != nil && (!errors.Is(err, ErrForeign) || w.value.schema.Kind != schema.LeafList) {
		return schema.At(string(l.Path), err)
	}
	if keepsOrder(w.value.schema) {
		s.orders = append(s.orders, l)
		return nil
	}
	s.write(w)
	s.fillMirrors(w)
	return nil
}

// removeHusks removes what is unwanted and has nothing else left in it, from the inside out.
func (s *settler) removeHusks() {
	var nodes []*node
	for n := range s.unwanted {
		nodes = append(nodes, n)
	}
	slices.SortFunc(nodes, func(a, b *node) int { return b.schema.Depth - a.schema.Depth })
	for _, n := range nodes {
		if n.attached() && s.hollow(n) {
			s.remove(n)
			s.prune(n.parent)
		}
	}
}

func (s *settler) hollow(n *node) bool {
	return !slices.ContainsFunc(n.kids, func(kid *node) bool {
		if kid.schema.HasValue() {
			return !kid.identifies() && !s.needed[kid] && (!kid.schema.Mandatory || s.wish.Spare[leaf.Path(kid.path())] != kid.value)
		}
		return kid.list != nil || kid.schema.Presence || !s.hollow(kid)
	})
}

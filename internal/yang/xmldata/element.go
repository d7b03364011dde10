package xmldata

import (
	"cmp"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Operation is the attribute that says what an edit-config does to an element. Without one, it is merged.
type Operation string

// The operations.
const (
	Replace Operation = "replace"
	Remove  Operation = "remove"
	Delete  Operation = "delete" // base:1.0's, which fails if there is nothing to delete
)

// Element is a node of an edit or of a subtree filter. Paths that are given to its methods must be canonical.
type Element struct {
	Operation Operation

	node *schema.Node
	// predicate tells an entry from its siblings.
	predicate string
	// value is a scalar, or that of anydata.
	value leaf.Value
	// whole marks what a filter selects with all that it holds.
	whole    bool
	children []*Element
	bySlot   map[slot]*Element
	ranks    map[slot]int
}

type slot struct {
	node      *schema.Node
	predicate string
}

// Root returns an element that holds top-level nodes.
func (c *Codec) Root() *Element { return &Element{node: c.model.Root()} }

// Empty reports whether the element has no children.
func (e *Element) Empty() bool { return len(e.children) == 0 }

// At returns the element at a path beneath e. It adds what is missing on the way, and each entry with its keys.
func (e *Element) At(p path.Path) *Element {
	for _, step := range p {
		e = e.child(step)
	}
	return e
}

func (e *Element) child(step path.Elem) *Element {
	at := slot{e.node.Child(step.Name), path.Elem{Keys: step.Keys}.String()}
	if child := e.bySlot[at]; child != nil {
		return child
	}
	if e.bySlot == nil {
		e.bySlot = map[slot]*Element{}
	}
	child := &Element{node: at.node, predicate: at.predicate}
	e.bySlot[at], e.children = child, append(e.children, child)
	for _, k := range step.Keys {
		key := child.child(path.Elem{Name: k.Name})
		key.value, _ = key.node.Key(k.Value) // The path is canonical.
	}
	return child
}

// Set adds one leaf of the flat form: a value, a presence container, or the order of a list.
func (e *Element) Set(p path.Path, v leaf.Value) {
	parent, last := e.At(p[:len(p)-1]), p[len(p)-1]
	switch n := parent.node.Child(last.Name); n.Kind {
	case schema.List:
		if parent.ranks == nil {
			parent.ranks = map[slot]int{}
		}
		for rank, predicate := range leaf.OrderOf(v) {
			parent.ranks[slot{n, predicate}] = rank
		}
	case schema.LeafList:
		for _, item := range n.Items(v) {
			e.Item(p, item)
		}
	case schema.Container:
		parent.child(last)
	case schema.Anydata:
		parent.child(last).Operation = Replace
		fallthrough
	default:
		parent.child(last).value = v
	}
}

// Item adds one value of the leaf-list at a path.
func (e *Element) Item(p path.Path, v leaf.Value) *Element {
	parent := e.At(p[:len(p)-1])
	item := &Element{node: parent.node.Child(p[len(p)-1].Name), value: v}
	parent.children = append(parent.children, item)
	return item
}

// Select adds to a filter all that is at a path. Where servers do not agree on how to match a key, such as an identity
// or an empty text, it selects the whole list.
func (e *Element) Select(p path.Path) {
	for _, step := range p {
		n := e.node.Child(step.Name)
		if n.IsKey() {
			break
		}
		if slices.ContainsFunc(step.Keys, func(k path.Key) bool { return !matchable(n.Child(k.Name), k.Value) }) {
			e = e.child(path.Elem{Name: step.Name})
			break
		}
		e = e.child(step)
	}
	e.whole = true
}

func (e *Element) removes() bool { return e.Operation == Remove || e.Operation == Delete }

// writes reports whether the element sets or creates something.
func (e *Element) writes() bool {
	inner := slices.DeleteFunc(slices.Clone(e.children), func(c *Element) bool { return c.node.IsKey() })
	return !e.removes() && (len(inner) == 0 || slices.ContainsFunc(inner, (*Element).writes))
}

// arranged returns the children to write: keys first, then in the order of the model, and entries in that of their list.
func (e *Element) arranged() []*Element {
	var cased []*schema.Node
	for _, c := range e.children {
		if c.node.Case != nil && !slices.Contains(cased, c.node) && c.writes() {
			cased = append(cased, c.node)
		}
	}
	children := slices.DeleteFunc(slices.Clone(e.children), func(c *Element) bool {
		list := e.bySlot[slot{node: c.node}]
		// Two cases of a choice in one edit are an error, and writing one removes the others (RFC 7950 7.9.6).
		return e.whole && !c.node.IsKey() || c.predicate != "" && list != nil && list.whole ||
			slices.ContainsFunc(cased, func(n *schema.Node) bool { return n.Excludes(c.node) != nil }) && !c.writes()
	})
	slices.SortStableFunc(children, func(a, b *Element) int {
		return cmp.Or(a.node.Index-b.node.Index, e.ranks[slot{a.node, a.predicate}]-e.ranks[slot{b.node, b.predicate}])
	})
	return children
}

package simulator

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
)

type kind uint8

const (
	container kind = iota
	list
	entry
	leaf
)

// node is part of a device's data. A container stays when its last child goes: with no schema to
// say which containers mean something by their presence, all of them must be kept.
type node struct {
	step       // an entry has its list's name, and keys
	kind       kind
	parent     *node            // of an entry: its list
	children   map[string]*node // by name; in a list, by predicate
	text       string           // a leaf's value as JSON
	keyNames   []string         // of a list, sorted
	identities bool             // of a list: the keys of an entry name a module
	rank       uint64           // an entry's place in its list; equal ranks go by key
}

func (n *node) path() string {
	switch {
	case n.parent == nil:
		return ""
	case n.kind == entry:
		return n.parent.path() + predicate(n.keys)
	}
	return n.parent.path() + "/" + n.name
}

// schemaPath is the path without keys.
func (n *node) schemaPath() string {
	switch {
	case n.parent == nil:
		return ""
	case n.kind == entry:
		return n.parent.schemaPath()
	}
	return n.parent.schemaPath() + "/" + n.name
}

func (n *node) proto() *gnmi.Path {
	if n.parent == nil {
		return &gnmi.Path{}
	}
	p := n.parent.proto()
	if n.kind == entry {
		p.Elem[len(p.Elem)-1].Key = n.keys
	} else {
		p.Elem = append(p.Elem, &gnmi.PathElem{Name: n.name})
	}
	return p
}

// slot is the node's key in its parent's children.
func (n *node) slot() string {
	if n.kind == entry {
		return predicate(n.keys)
	}
	return n.name
}

func (n *node) isKey() bool {
	if n.parent == nil {
		return false
	}
	_, ok := n.parent.keys[n.name]
	return ok
}

func (n *node) inState() bool {
	return n.parent != nil && (n.name == "state" && n.kind == container || n.parent.inState())
}

// attached reports whether the node is still part of the data.
func (n *node) attached() bool {
	return n.parent == nil || n.parent.children[n.slot()] == n && n.parent.attached()
}

func (n *node) setChild(slot string, child *node) {
	if child == nil {
		delete(n.children, slot)
		return
	}
	if n.children == nil {
		n.children = map[string]*node{}
	}
	n.children[slot] = child
}

// eachConfigLeaf visits the configuration at or beneath n, whose path is given.
func (n *node) eachConfigLeaf(path string, visit func(path, text string)) {
	if n.kind == leaf {
		visit(path, n.text)
	}
	for slot, child := range n.children {
		switch {
		case n.kind == list:
			child.eachConfigLeaf(path+slot, visit)
		case child.name != "state" || child.kind != container:
			child.eachConfigLeaf(path+"/"+slot, visit)
		}
	}
}

func inOrder(children map[string]*node) []*node {
	slots := slices.SortedFunc(maps.Keys(children), func(a, b string) int {
		return cmp.Or(cmp.Compare(children[a].rank, children[b].rank), cmp.Compare(a, b))
	})
	nodes := make([]*node, len(slots))
	for i, slot := range slots {
		nodes[i] = children[slot]
	}
	return nodes
}

// find returns the nodes at r, expanding wildcards and omitted keys. The children function says what a node holds.
func (n *node) find(r route, children func(*node) map[string]*node) []*node {
	if len(r) == 0 {
		return []*node{n}
	}
	var found, candidates []*node
	s, rest := r[0], r[1:]
	switch s.name {
	case "...":
		if found = n.find(rest, children); len(rest) == 0 {
			return found
		}
		rest = r
		fallthrough
	case "*":
		candidates = inOrder(children(n))
	default:
		if child := children(n)[n.apart(s).name]; child != nil {
			candidates = []*node{child}
		}
	}
	for _, child := range candidates {
		for _, next := range child.selected(s, len(rest) == 0) {
			found = append(found, next.find(rest, children)...)
		}
	}
	return found
}

// selected returns what a step's keys select of the node that its name led to.
func (n *node) selected(s step, last bool) []*node {
	if len(s.keys) == 0 && (n.kind != list || last) {
		return []*node{n}
	}
	if n.kind != list {
		return nil
	}
	if e := n.entryFor(s.keys); e != nil && !s.wild() {
		return []*node{e}
	}
	if !s.wild() && slices.Equal(n.keyNames, slices.Sorted(maps.Keys(s.keys))) {
		return nil
	}
	return slices.DeleteFunc(inOrder(n.children), func(e *node) bool {
		for name, want := range s.keys {
			if key := e.children[name]; want != "*" && (key == nil || !sameKey(unquote(key.text), want)) {
				return true
			}
		}
		return false
	})
}

func ownChildren(n *node) map[string]*node { return n.children }

// keyText returns an entry's keys with spaces between them.
func (n *node) keyText() string {
	var texts []string
	for _, name := range slices.Sorted(maps.Keys(n.keys)) {
		texts = append(texts, n.keys[name])
	}
	return strings.Join(texts, " ")
}

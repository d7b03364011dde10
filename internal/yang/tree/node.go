package tree

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// node is a container, a leaf, a list or one of a list's entries. A list and its entries share their schema.
// A node keeps its parent when it is taken out of the tree, so that its path stays known.
type node struct {
	schema *schema.Node
	parent *node
	// value is that of a leaf, the mark of a presence container, the order of a list, or the key predicate of an entry.
	value leaf.Value
	kids  []*node // by schema index
	list  *list
}

type list struct {
	entries map[string]*node // by predicate
	// byKey finds entries by one of several keys. It is built when first needed.
	byKey map[path.Key][]*node
}

const (
	present leaf.Value = "{}"
	// keyless starts the stand-in for a predicate in a list of state that has no keys.
	keyless = "#"
)

func newNode(s *schema.Node, parent *node, value leaf.Value) *node {
	n := &node{schema: s, parent: parent, value: value}
	if s.Kind == schema.List && parent.schema != s {
		n.list = &list{entries: map[string]*node{}}
	}
	return n
}

func (n *node) isEntry() bool { return n.schema.Kind == schema.List && n.list == nil }

// isLeaf reports whether the node stands for a leaf of the flat form.
func (n *node) isLeaf() bool { return n.value != leaf.Absent && !n.isEntry() }

func (n *node) isEmpty() bool {
	return !n.isLeaf() && len(n.kids) == 0 && (n.list == nil || len(n.list.entries) == 0)
}

// ancestor returns the container or entry at a depth of the schema, which may be n itself.
func (n *node) ancestor(depth int) *node {
	for n.schema.Depth > depth {
		n = n.parent
	}
	return n
}

func (n *node) search(s *schema.Node) (int, bool) {
	return slices.BinarySearchFunc(n.kids, s.Index, func(kid *node, index int) int { return kid.schema.Index - index })
}

func (n *node) kid(s *schema.Node) *node {
	if i, found := n.search(s); found {
		return n.kids[i]
	}
	return nil
}

// get returns the entry of a list that has the value as its predicate, or else the kid of a schema.
func (n *node) get(s *schema.Node, value leaf.Value) *node {
	if n.list != nil {
		return n.list.entries[string(value)]
	}
	return n.kid(s)
}

func (n *node) attached() bool {
	return n.parent == nil || n.parent.get(n.schema, n.value) == n && n.parent.attached()
}

func (n *node) link() {
	if l := n.parent.list; l != nil {
		l.entries[string(n.value)] = n
		l.index(n)
		return
	}
	i, _ := n.parent.search(n.schema)
	n.parent.kids = slices.Insert(n.parent.kids, i, n)
}

func (n *node) unlink() {
	l := n.parent.list
	if l == nil {
		i, _ := n.parent.search(n.schema)
		n.parent.kids = slices.Delete(n.parent.kids, i, i+1)
		return
	}
	delete(l.entries, string(n.value))
	if l.byKey == nil {
		return
	}
	for _, k := range n.elem().Keys {
		// The newest entry is the likeliest to go: every Try takes back what it added.
		same := l.byKey[k]
		i := len(same) - 1
		for same[i] != n {
			i--
		}
		if l.byKey[k] = slices.Delete(same, i, i+1); len(same) == 1 {
			delete(l.byKey, k)
		}
	}
}

func (l *list) index(entry *node) {
	if l.byKey != nil {
		for _, k := range entry.elem().Keys {
			l.byKey[k] = append(l.byKey[k], entry)
		}
	}
}

// having returns the entries that have these keys, which are sorted by name, and maybe others. They are in no order.
func (n *node) having(keys []path.Key) iter.Seq[*node] {
	l := n.list
	switch len(keys) {
	case 0:
		return maps.Values(l.entries)
	case len(n.schema.Keys):
		return func(yield func(*node) bool) {
			if entry := l.entries[path.Elem{Keys: keys}.String()]; entry != nil {
				yield(entry)
			}
		}
	}
	if l.byKey == nil {
		l.byKey = map[path.Key][]*node{}
		for _, entry := range l.entries {
			l.index(entry)
		}
	}
	fewest := slices.MinFunc(keys, func(a, b path.Key) int { return len(l.byKey[a]) - len(l.byKey[b]) })
	return slices.Values(l.byKey[fewest])
}

// members yields the kids, or the entries in no order.
func (n *node) members(yield func(*node) bool) {
	if n.list != nil {
		maps.Values(n.list.entries)(yield)
		return
	}
	slices.Values(n.kids)(yield)
}

// order returns the predicates that a list's order names.
func (n *node) order() []string {
	var predicates []string
	if n.value != leaf.Absent {
		for v := range rawjson.Value(n.value).Elements() {
			predicates = append(predicates, v.Text())
		}
	}
	return predicates
}

func orderValue(predicates []string) leaf.Value {
	items := make([]leaf.Value, len(predicates))
	for i, p := range predicates {
		items[i] = leaf.Value(rawjson.Quote(p))
	}
	return schema.Array(items)
}

// arrange sorts entries of the list: as the predicates last name them, and the rest after those, by key.
func arrange(entries iter.Seq[*node], predicates []string) []*node {
	rank := make(map[leaf.Value]int, len(predicates))
	for i, p := range predicates {
		rank[leaf.Value(p)] = i - len(predicates)
	}
	return slices.SortedFunc(entries, func(a, b *node) int {
		return cmp.Or(rank[a.value]-rank[b.value], cmp.Compare(a.value, b.value))
	})
}

// inOrder sorts entries of the list as a reader sees them.
func (n *node) inOrder(entries iter.Seq[*node]) []*node {
	found := slices.Collect(entries)
	if len(found) < 2 {
		return found
	}
	return arrange(slices.Values(found), n.order())
}

// appendElem appends the node's part of a path. That of an entry is its predicate.
func appendElem(p []byte, s *schema.Node, entry bool, value leaf.Value) []byte {
	switch {
	case s.Parent == nil || entry && strings.HasPrefix(string(value), keyless):
		return p
	case entry:
		return append(p, value...)
	}
	return append(append(p, '/'), s.PathName...)
}

func (n *node) appendPath(p []byte) []byte {
	if n.parent == nil {
		return p
	}
	return appendElem(n.parent.appendPath(p), n.schema, n.isEntry(), n.value)
}

func (n *node) path() string {
	return cmp.Or(string(n.appendPath(make([]byte, 0, 128))), string(leaf.Root))
}

// elem returns the path element of an entry.
func (n *node) elem() path.Elem {
	p, _ := path.Parse(string(appendElem([]byte(n.schema.Name), n.schema, true, n.value))) // It was printed from a path.
	return p[0]
}

// leaves visits the flat form of the subtree, in no order.
func (n *node) leaves(visit func(leaf.Path, leaf.Value)) {
	n.leavesAt(n.appendPath(make([]byte, 0, 256)), visit)
}

func (n *node) leavesAt(p []byte, visit func(leaf.Path, leaf.Value)) {
	if n.isLeaf() {
		visit(leaf.Path(p), n.value)
	}
	for m := range n.members {
		m.leavesAt(appendElem(p, m.schema, m.isEntry(), m.value), visit)
	}
}

func (n *node) walk(visit func(*node)) {
	visit(n)
	for m := range n.members {
		m.walk(visit)
	}
}

// hop is one move from a node to a member. A list entry takes two: to the list, and on to the entry.
type hop struct {
	schema    *schema.Node
	predicate leaf.Value   // of an entry
	keys      []leaf.Value // of an entry
}

func hops(route schema.Route) []hop {
	out := make([]hop, 0, len(route)+2)
	for i, step := range route {
		out = append(out, hop{schema: step.Node})
		if step.Keys != nil {
			out = append(out, hop{step.Node, leaf.Value(step.Predicate()), step.Keys})
		} else if step.Node.Kind == schema.List && i < len(route)-1 {
			out = append(out, hop{schema: step.Node, predicate: position(0)})
		}
	}
	return out
}

// follow goes as far as there are nodes, and returns the last one and the hops that are left.
func (n *node) follow(way []hop) (last *node, missing []hop) {
	for i, h := range way {
		next := n.get(h.schema, h.predicate)
		if next == nil {
			return n, way[i:]
		}
		n = next
	}
	return n, nil
}

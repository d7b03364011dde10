package tree

import (
	"cmp"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// document is the accessible tree as one condition reads it. It implements xpath.Document.
type document struct {
	*reader
	condition *schema.Condition
}

func (d document) Parent(n *node) (*node, bool) {
	if n.parent == nil {
		return nil, false
	}
	return n.ancestor(n.schema.Depth - 1), true
}

func (d document) Children(n *node) []*node {
	var out []*node
	for _, s := range n.schema.Children() {
		out = append(out, d.instancesOf(n, s)...)
	}
	return out
}

func (d document) Named(n *node, name xpath.Name) []*node {
	return d.instancesOf(n, d.condition.Child(n.schema, name))
}

func (d document) instancesOf(n *node, s *schema.Node) []*node {
	if s == nil || !s.Config {
		return nil
	}
	d.consult(n, s, anyEntry)
	kid := d.child(n, s)
	if kid != nil && kid.list != nil {
		return kid.inOrder(kid.members)
	}
	return slices.Collect(kid.instances())
}

func (d document) Keyed(n *node, listName, keyName xpath.Name, text string) ([]*node, bool) {
	s := d.condition.Child(n.schema, listName)
	if s == nil || !s.Config {
		return nil, true
	}
	key, list := d.condition.Child(s, keyName), d.child(n, s)
	if key == nil || !key.IsKey() || list != nil && list.list == nil {
		return nil, false
	}
	v, ok := d.condition.Literal(key, text)
	if !ok {
		return nil, true
	}
	d.consult(n, s, func(unknown *schema.Selector) bool { return mayHave(unknown, key.Name, schema.Text(v)) })
	if list == nil {
		return nil, true
	}
	return list.inOrder(list.having([]path.Key{{Name: key.Name, Value: schema.Text(v)}})), true
}

func (d document) Name(n *node) xpath.Name {
	return xpath.Name{Module: n.schema.Module, Local: n.schema.Name}
}

func (d document) Namespace(n *node) string { return n.schema.Namespace() }

// isScalar reports whether n is a leaf or an item of a leaf-list, and no dummy.
func (n *node) isScalar() bool {
	return n.value != leaf.Absent && (n.schema.Kind == schema.Leaf || n.schema.Kind == schema.LeafList)
}

func (d document) Value(n *node) (string, bool) {
	if !n.isScalar() {
		return "", n.schema.HasValue()
	}
	return d.condition.Text(n.schema, n.value), true
}

func (d document) Equal(n *node, text string) bool {
	if !n.isScalar() {
		return false
	}
	v, ok := d.condition.Literal(n.schema, text)
	return ok && schema.Text(v) == schema.Text(n.value)
}

func (d document) Compare(a, b *node) int { return compare(a, b) }

func (d document) Deref(n *node) []*node {
	if !n.isScalar() {
		return nil
	}
	refs, _ := n.schema.Links(n.value)
	for _, ref := range refs {
		if targets := slices.Collect(d.referents(n, ref, false)); len(targets) > 0 {
			return targets
		}
		d.unsure = d.unsure || d.mayResolve(n, ref)
	}
	return nil
}

func (d document) DerivedFrom(n *node, identity string, orSelf bool) bool {
	return n.isScalar() && d.condition.DerivedFrom(n.schema, n.value, identity, orSelf)
}

func (d document) EnumValue(n *node) (int, bool) {
	if !n.isScalar() {
		return 0, false
	}
	return n.schema.EnumValue(n.value)
}

// compare orders nodes by their place, since an implied node is made anew each time that it is asked for.
func compare(a, b *node) int {
	switch depthA, depthB := a.schema.Depth, b.schema.Depth; {
	case a == b:
		return 0
	case depthA > depthB:
		return cmp.Or(compare(a.ancestor(depthB), b), 1)
	case depthA < depthB:
		return -compare(b, a)
	default:
		if order := cmp.Or(compare(a.ancestor(depthA-1), b.ancestor(depthA-1)), a.schema.Index-b.schema.Index); order != 0 {
			return order
		}
	}
	if a.parent.schema != a.schema || b.parent.schema != b.schema {
		return 0
	}
	return cmp.Or(a.rank()-b.rank(), cmp.Compare(a.value, b.value))
}

// rank grows with the place of an item in its leaf-list, or of an entry in its list's order.
func (n *node) rank() int {
	holder := n.parent
	if holder.list == nil {
		return slices.Index(n.schema.Items(holder.value), n.value)
	}
	if holder.value != leaf.Absent {
		if i := strings.Index(string(holder.value), string(rawjson.Quote(string(n.value)))); i >= 0 {
			return i
		}
	}
	return len(holder.value)
}

package tree

import (
	"iter"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// reader sees the accessible tree of RFC 7950 6.4.1: what is set, and beside it the defaults in use and the
// containers without presence. It makes those implied nodes as they are asked for, and never links them.
type reader struct {
	masks   []mask
	unknown []schema.Pattern
	// unsure is set once something was read that may be otherwise on the device.
	unsure bool
}

// mask hides the nodes that a when governs while the when is evaluated (RFC 7950 7.21.5). That also ends every
// chain of whens that read each other.
type mask struct {
	parent *node
	when   *schema.Condition
	dummy  *node // what stands in for the node, if the when is its own
}

// child returns the member of a container or entry, set or implied, or nil.
func (r *reader) child(n *node, s *schema.Node) *node {
	for _, m := range r.masks {
		if n == m.dummy {
			return nil
		}
		if m.parent.schema == n.schema && slices.ContainsFunc(s.Whens, m.when.Same) && compare(m.parent, n) == 0 {
			return m.dummy
		}
	}
	r.consult(n, s, wholly)
	if kid := n.kid(s); kid != nil {
		return kid
	}
	if !s.Implicit() || !r.applies(n, s.Case, s.Whens, s) {
		return nil
	}
	return &node{schema: s, parent: n, value: s.Default}
}

func (r *reader) children(n *node) []*node {
	var out []*node
	for _, s := range n.schema.Children() {
		if kid := r.child(n, s); kid != nil {
			out = append(out, kid)
		}
	}
	return out
}

// applies reports whether a child or a choice of n is in force: its case is, and its whens hold.
func (r *reader) applies(n *node, in *schema.Case, whens []*schema.Condition, child *schema.Node) bool {
	if in != nil {
		r.consultChoice(n, in.Choice)
	}
	return inForce(n, in) && !slices.ContainsFunc(whens, func(when *schema.Condition) bool {
		r.unsure = r.unsure || when.Enforcement != schema.Enforce
		return when.Expr != nil && !r.when(n, child, when)
	})
}

// inForce reports whether a case has nodes, or is the default of a choice that has none.
func inForce(n *node, c *schema.Case) bool {
	if c == nil {
		return true
	}
	if cases := activeCases(n, c.Choice); len(cases) > 0 {
		return slices.Contains(cases, c)
	}
	return c.Choice.Default == c && inForce(n, c.Choice.Case)
}

func activeCases(n *node, choice *schema.Choice) []*schema.Case {
	var cases []*schema.Case
	for _, kid := range n.kids {
		if c := kid.schema.CaseOf(choice); c != nil && !slices.Contains(cases, c) {
			cases = append(cases, c)
		}
	}
	return cases
}

// when evaluates a when of a child of n.
func (r *reader) when(n *node, child *schema.Node, when *schema.Condition) bool {
	m, context := mask{parent: n, when: when}, n
	if !when.OnParent {
		m.dummy = &node{schema: child, parent: n}
		context = m.dummy
	}
	r.masks = append(r.masks, m)
	holds := r.holds(when, context)
	r.masks = r.masks[:len(r.masks)-1]
	return holds
}

func (r *reader) holds(c *schema.Condition, context *node) bool {
	return xpath.Holds[*node](c.Expr, document{r, c}, context, c.Home)
}

// instances yields what XPath counts as nodes: the entries of a list in no order, the items of a leaf-list, or n itself.
func (n *node) instances() iter.Seq[*node] {
	return func(yield func(*node) bool) {
		switch {
		case n == nil:
		case n.list != nil:
			n.members(yield)
		case n.schema.Kind == schema.LeafList && n.value != leaf.Absent:
			for _, item := range n.schema.Items(n.value) {
				if !yield(&node{schema: n.schema, parent: n, value: item}) {
					return
				}
			}
		default:
			yield(n)
		}
	}
}

// counterpart returns the node that is now at the place of n, which may have left the tree or never been in it.
func (r *reader) counterpart(n *node) *node {
	if n.parent == nil {
		return n
	}
	switch parent := r.counterpart(n.parent); {
	case parent == nil:
		return nil
	case parent.list != nil:
		return parent.get(n.schema, n.value)
	default:
		return r.child(parent, n.schema)
	}
}

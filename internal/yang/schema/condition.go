package schema

import (
	"errors"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/xpath"
	"github.com/lockstep-config/lockstep/internal/yang/xsd"
)

// Condition is a must or a when. Its methods read values as the expression sees them.
type Condition struct {
	Expr xpath.Expr
	// Home is the module of the names that have no prefix.
	Home string
	// OnParent marks the when of a uses, augment, choice or case, whose context is the parent of the nodes it governs.
	OnParent bool

	at *statement
}

// String returns the statement on one line, with the model's error-message.
func (c *Condition) String() string {
	return c.at.keyword + ` "` + oneLine(c.at.arg) + `"` + errorMessage(c.at)
}

// expr parses the argument of s once. It returns nil after reporting why it cannot.
func (l *loader) expr(s *statement) xpath.Expr {
	e, known := l.exprs[s]
	if known {
		return e
	}
	e, err := xpath.Parse(s.arg, s.file.moduleOf)
	if errors.Is(err, xsd.ErrUnsupported) && s.keyword != "path" {
		l.warnf(s, "this %s is not enforced: %v", s.keyword, err)
	} else if err != nil {
		l.failf(s, "malformed %s %q: %w", s.keyword, oneLine(s.arg), err)
	}
	l.exprs[s] = e
	return e
}

func (l *loader) conditions(list statements, home *module, onParent bool) []*Condition {
	var out []*Condition
	for _, s := range list {
		if e := l.expr(s); e != nil {
			out = append(out, &Condition{Expr: e, Home: home.name, OnParent: onParent, at: s})
		}
	}
	return out
}

func (l *loader) whens(d *definition) []*Condition {
	own := l.conditions(d.props.all("when"), d.module, d.keyword == "choice" || d.keyword == "case")
	return append(l.conditions(d.whens, d.module, true), own...)
}

// Same reports whether both come from one statement, as the when of a uses does for each node that it adds.
func (c *Condition) Same(other *Condition) bool { return c.at == other.at }

// identityOf returns the identity that a canonical scalar names, or nil.
func (n *Node) identityOf(v leaf.Value) *identity {
	if !slices.ContainsFunc(n.members, func(m member) bool { return m.base == identityType }) {
		return nil
	}
	m, ok := n.memberOf(v)
	if !ok || m.base != identityType {
		return nil
	}
	id, _ := m.identities.find(Text(v), nil, "")
	return id
}

// Text returns the string value of a scalar. An identity has the prefix of the condition's file (RFC 7950 9.10.3).
func (c *Condition) Text(n *Node, v leaf.Value) string {
	id := n.identityOf(v)
	if id == nil {
		return Text(v)
	}
	best := ""
	for prefix, m := range c.at.file.prefixes {
		if m == id.module {
			best = max(best, prefix)
		}
	}
	if best == "" {
		return Text(v)
	}
	return best + ":" + id.name
}

// Literal returns the canonical value that a string of the expression would have in the node.
func (c *Condition) Literal(n *Node, text string) (leaf.Value, bool) {
	v, err := n.literal(text, c.at.file.moduleOf)
	return v, err == nil
}

// DerivedFrom reports whether a scalar is an identity derived from the named one.
func (c *Condition) DerivedFrom(n *Node, v leaf.Value, base string, orSelf bool) bool {
	prefix, name := splitName(base)
	named := func(id *identity) bool { return id.name == name && id.module == c.at.file.prefixes[prefix] }
	id := n.identityOf(v)
	return id != nil && (orSelf && named(id) || slices.ContainsFunc(id.ancestors, named))
}

// EnumValue returns the number of a scalar that is an enum.
func (n *Node) EnumValue(v leaf.Value) (int, bool) {
	if m, ok := n.memberOf(v); ok && m.base == enumType {
		if i := labelIndex(m.labels, Text(v)); i >= 0 {
			return m.labels[i].value, true
		}
	}
	return 0, false
}

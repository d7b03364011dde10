package schema

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/xpath"
	"github.com/lockstep-config/lockstep/internal/yang/xsd"
)

// Condition is a must or a when. Its methods read values as the expression sees them.
type Condition struct {
	// Expr is nil if the statement cannot be read.
	Expr xpath.Expr
	// Home is the module of the names that have no prefix.
	Home string
	// OnParent marks the when of a uses, augment, choice or case, whose context is the parent of the nodes it governs.
	OnParent bool
	// Enforcement says how far the condition is trusted. Unless a when is enforced, nobody knows whether its node is in force.
	Enforcement Enforcement

	at      *statement
	dialect Dialect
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
	e, err := xpath.Parse(l.intended(s), s.file.moduleOf)
	switch {
	case errors.Is(err, xsd.ErrUnsupported) && s.keyword != "path":
		l.warnf(s, "this %s is not enforced: %v", s.keyword, err)
	case err != nil:
		l.flawf(s, costRule, "malformed %s %q: %v", s.keyword, oneLine(s.arg), err)
	case l.dialect == SRLinux && s.keyword != "path":
		e = xpath.AsSRLinux(e)
	}
	l.exprs[s] = e
	return e
}

func (l *loader) conditions(list statements, home *module, onParent bool) []*Condition {
	var out []*Condition
	for _, s := range list {
		out = append(out, &Condition{Expr: l.expr(s), Home: home.name, OnParent: onParent, at: s, dialect: l.dialect})
	}
	return out
}

func (l *loader) whens(d *definition) []*Condition {
	whens := append(l.conditions(d.whens, d.module, true), l.conditions(d.props.all("when"), d.module, d.isChoiceOrCase())...)
	if d.doubtful {
		whens = append(whens, &Condition{OnParent: true, at: d.at}) // Nobody can tell whether the device has the node.
	}
	return whens
}

// addConditions decides how the whens and musts of n are enforced, and makes rules of those that are checked.
func (l *loader) addConditions(n *Node) {
	for _, rule := range n.Rules {
		if rule.Kind == ChoiceRule {
			rule.Choice.Whens = l.judged(rule.Choice.Whens, n, true)
		}
	}
	if len(n.Whens) > 0 {
		n.Whens = l.judged(n.Whens, n, false)
	}
	for _, when := range n.Whens {
		if when.Enforcement != Off {
			n.Parent.add(Rule{Kind: WhenRule, Child: n, Condition: when})
		}
	}
	for _, must := range l.judged(l.conditions(n.def.props.all("must"), n.def.module, false), n, false) {
		if must.Enforcement != Off {
			n.add(Rule{Kind: MustRule, Condition: must, OnlyIfSet: l.sparesImplied(must, n)})
		}
	}
}

// judged returns copies of the conditions of n, or of one of its choices, that have their Enforcement.
func (l *loader) judged(conditions []*Condition, n *Node, ofChoice bool) (out []*Condition) {
	for _, shared := range conditions {
		c, context := *shared, n
		if c.OnParent && !ofChoice {
			context = n.Parent
		}
		if !ofChoice && len(l.offstage) > 0 {
			// Which modules count depends neither on the dialect nor on what is enforced.
			standard := c
			standard.dialect = Standard
			if r := l.reachOf(&standard, context); !r.state {
				l.want(n, c.at, r.hidden...)
			}
		}
		c.Enforcement = cmp.Or(l.source.Constraints, Enforce)
		if !l.enforceable(&c, context) || l.skipped[n] {
			c.Enforcement = Off
		}
		out = append(out, &c)
	}
	return out
}

func (l *loader) reachOf(c *Condition, context *Node) *reach {
	r := newReach(l)
	r.expression(c, spot{context, context.Depth})
	return r
}

// enforceable reports whether a condition reads only what Lockstep holds, and warns if it does not.
func (l *loader) enforceable(c *Condition, context *Node) bool {
	var why string
	switch r := l.reachOf(c, context); {
	case c.Expr == nil:
		return false
	case r.state:
		why = "it reads state"
	case r.hidden != nil:
		why = "it reads " + unlistedModules(r.hidden...)
	case r.missing != "":
		why = fmt.Sprintf("it reads %q, which does not exist there", r.missing)
	case l.forSomePlatforms(c.at):
		why = "it depends on a feature that the device may lack"
	default:
		return true
	}
	l.warnf(c.at, "this %s is not enforced: %s", c.at.keyword, why)
	return false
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

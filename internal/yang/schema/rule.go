package schema

import (
	"slices"
	"strconv"
	"strings"
)

// Constraints is what validation needs to know of a node.
type Constraints struct {
	// Whens must all hold for the node to exist.
	Whens []*Condition
	// Rules are checked at each instance of the node.
	Rules []*Rule
	// Latent are the Implicit children at or beneath which a rule applies even when nothing is set.
	Latent []*Node
	// Dependents are the rules that a change of the node can break.
	Dependents []Dependent
	// Anywhere, on the root, are the rules that read nodes which are only known from values.
	Anywhere []Dependent
	// Governs means that a change of the node can make an Implicit node come or go.
	Governs bool
}

// RuleKind is the sort of a rule.
type RuleKind uint8

// The kinds of rule.
const (
	WhenRule      RuleKind = iota // Child is set only if Condition holds
	MustRule                      // Condition holds
	ReferenceRule                 // the value refers to something that exists
	MandatoryRule                 // Child is set
	CountRule                     // Child has from Min to Max elements
	UniqueRule                    // no two entries of Child agree in all Leaves
	ChoiceRule                    // one case of Choice at most has nodes; exactly one if it is mandatory
	IntactRule                    // a list entry has its key leaves, and a presence container its own leaf
)

// Rule is one constraint. Those on whether and how often a node occurs belong to its parent.
type Rule struct {
	Kind      RuleKind
	Node      *Node
	Child     *Node
	Condition *Condition
	Choice    *Choice
	Leaves    []*Node
	Min, Max  int // a Max of 0 is no limit
}

// Event is a set of ways in which a node changes.
type Event uint8

// The events. A list is Modified when its order changes.
const (
	Created Event = 1 << iota
	Modified
	Removed
	anyEvent = Created | Modified | Removed
)

// Dependent says that the events of a node can break a rule, at its instances beneath the node's ancestor at depth Scope.
type Dependent struct {
	Rule   *Rule
	Scope  int
	Events Event
}

func (n *Node) add(r Rule) {
	r.Node = n
	n.Rules = append(n.Rules, &r)
}

func (l *loader) addRules(n *Node) {
	if !n.Config {
		return
	}
	for _, choice := range n.choices {
		n.add(Rule{Kind: ChoiceRule, Choice: choice})
	}
	if n.Parent == nil {
		return
	}
	d := l.drafts[n]
	if n.Kind == Anydata {
		l.warnf(d.at, "the content of %s %s is not validated", d.keyword, n.Name)
	}
	for _, when := range n.Whens {
		if l.enforceable(when, n) {
			n.Parent.add(Rule{Kind: WhenRule, Child: n, Condition: when})
		}
	}
	for _, must := range l.conditions(d.props.all("must"), d.module, false) {
		if l.enforceable(must, n) {
			n.add(Rule{Kind: MustRule, Condition: must})
		}
	}
	if slices.ContainsFunc(n.members, func(m member) bool { return m.ref != nil && m.ref.Required }) {
		n.add(Rule{Kind: ReferenceRule})
	}
	if n.Kind == List || n.Presence {
		n.add(Rule{Kind: IntactRule})
	}
	if n.Mandatory && !n.IsKey() {
		n.Parent.add(Rule{Kind: MandatoryRule, Child: n})
	}
	if lo, hi := l.count(d.props, "min-elements"), l.count(d.props, "max-elements"); lo > 0 || hi > 0 {
		if hi > 0 && lo > hi {
			l.failf(d.props.first("min-elements"), "min-elements %d is more than max-elements %d", lo, hi)
		}
		n.Parent.add(Rule{Kind: CountRule, Child: n, Min: lo, Max: hi})
	}
	for _, unique := range d.props.all("unique") {
		l.addUnique(n, unique)
	}
}

func (l *loader) count(props statements, keyword string) int {
	s := props.first(keyword)
	if s == nil || s.arg == "unbounded" {
		return 0
	}
	count, err := strconv.Atoi(s.arg)
	if err != nil || count < 0 || count == 0 && keyword == "max-elements" {
		l.failf(s, "%s %q is not a count", keyword, s.arg)
	}
	return count
}

func (l *loader) addUnique(list *Node, s *statement) {
	rule := Rule{Kind: UniqueRule, Child: list}
	d := l.drafts[list]
	for _, route := range strings.Fields(s.arg) {
		target := l.descend(d.children, s, route, d.module)
		var found *Node
		list.walk(func(n *Node) {
			if l.drafts[n].definition == target {
				found = n
			}
		})
		if found == nil {
			return // A feature or a deviation has removed the leaf, so no entry has them all.
		}
		if found.Kind != Leaf || slices.ContainsFunc(found.From(list.Depth), func(n *Node) bool { return n.Kind == List }) {
			l.failf(s, "unique %s: it is not a leaf of the entry", route)
		}
		rule.Leaves = append(rule.Leaves, found)
	}
	list.Parent.add(rule)
}

// enforceable reports whether a condition of n reads only what Lockstep holds, and warns if it does not.
func (l *loader) enforceable(c *Condition, n *Node) bool {
	r := newReach(l)
	r.condition(c, n, n.Depth)
	switch {
	case r.state:
		l.warnf(c.at, "this %s is not enforced: it reads state", c.at.keyword)
	case r.hidden != nil:
		l.warnf(c.at, "this %s is not enforced: it reads %s, which the model does not list", c.at.keyword, l.want(r.hidden...))
	case r.missing != "":
		l.warnf(c.at, "this %s reads %q, which does not exist there", c.at.keyword, r.missing)
	}
	return r.hidden == nil && !r.state
}

// indexRules tells every node which rules of n read it.
func (l *loader) indexRules(n *Node) {
	for _, rule := range n.Rules {
		r := newReach(l)
		r.rule(rule)
		r.register(rule)
		if rule.Kind == WhenRule || rule.Kind == IntactRule || rule.Kind == UniqueRule ||
			rule.Kind == CountRule && rule.Min == 0 || rule.Kind == ChoiceRule && !rule.Choice.Mandatory {
			continue // Only what is set can break these.
		}
		for at := n; at.Parent != nil && at.Implicit() && !slices.Contains(at.Parent.Latent, at); at = at.Parent {
			at.Parent.Latent = append(at.Parent.Latent, at)
		}
	}
}

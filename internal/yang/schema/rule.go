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

	keyLeaves []*Node // sorted by name, if the key statement has another order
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
	IntactRule                    // a list entry has its key leaves, and a presence container its own leaf; implied, so in no node's Rules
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
	// OnlyIfSet spares a Node that is merely implied: a default, or a container with nothing in it.
	OnlyIfSet bool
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

// unconstrained is shared by the nodes that no rule concerns, which are most.
var unconstrained = &Constraints{}

// ownConstraints returns the node's constraints, for a change.
func (n *Node) ownConstraints() *Constraints {
	if n.Constraints == unconstrained {
		n.Constraints = &Constraints{}
	}
	return n.Constraints
}

func (n *Node) add(r Rule) {
	r.Node = n
	n.ownConstraints().Rules = append(n.Rules, &r)
}

func (l *loader) addRules(n *Node) {
	if !n.Config {
		return
	}
	l.addConditions(n)
	d := n.def
	if n.Kind == Anydata && d.keyword != "list" {
		l.warnf(d.at, "the content of %s %s is not validated", d.keyword, n.Name)
	} else if n.Kind == Anydata || n.Parent == nil {
		return
	}
	if slices.ContainsFunc(n.members, func(m member) bool { return m.ref != nil && m.ref.Required }) {
		n.add(Rule{Kind: ReferenceRule, OnlyIfSet: l.dialect == SRLinux})
	}
	if n.Mandatory && !n.IsKey() {
		n.Parent.add(Rule{Kind: MandatoryRule, Child: n})
	}
	if lo, hi := l.count(d.props, "min-elements"), l.count(d.props, "max-elements"); hi > 0 && lo > hi {
		l.flawf(d.props.first("min-elements"), "neither is enforced", "min-elements %d is more than max-elements %d", lo, hi)
	} else if lo > 0 || hi > 0 {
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
	count, err := strconv.Atoi(strings.TrimSpace(s.arg))
	if err != nil || count < 0 || count == 0 && keyword == "max-elements" {
		l.flawf(s, costRule, "%s %q is not a count", keyword, s.arg)
		return 0
	}
	return count
}

func (l *loader) addUnique(list *Node, s *statement) {
	rule := Rule{Kind: UniqueRule, Child: list}
	for _, route := range strings.Fields(s.arg) {
		found := list
		for _, d := range l.descend(list.def.children, s, route, list.def.module) {
			if found != nil && !d.isChoiceOrCase() {
				found = found.ChildIn(d.module.name, d.name)
			}
		}
		if found == nil || found == list {
			return // The leaf is missing, or a feature or a deviation has removed it, so no entry has them all.
		}
		if found.Kind != Leaf || slices.ContainsFunc(found.From(list.Depth), func(n *Node) bool { return n.Kind == List }) {
			l.flawf(s, costRule, "unique %s: it is not a leaf of the entry", route)
			return
		}
		rule.Leaves = append(rule.Leaves, found)
	}
	list.Parent.add(rule)
}

// indexRules tells every node which rules of n read it.
func (r *reach) indexRules(n *Node) {
	for _, rule := range n.Rules {
		r.reset()
		r.rule(rule)
		r.register(rule)
		if rule.Kind == WhenRule || rule.Kind == UniqueRule ||
			rule.Kind == CountRule && rule.Min == 0 || rule.Kind == ChoiceRule && !rule.Choice.Mandatory {
			continue // Only what is set can break these.
		}
		for at := n; at.Parent != nil && at.Implicit() && !slices.Contains(at.Parent.Latent, at); at = at.Parent {
			at.Parent.ownConstraints().Latent = append(at.Parent.Latent, at)
		}
	}
}

package schema

import (
	"cmp"
	"slices"

	"github.com/lockstep-config/lockstep/internal/xpath"
)

// reach works out which nodes a rule can read, by running its expressions over the model instead of over data.
// It may find too many, never too few.
type reach struct {
	l        *loader
	reads    map[spot]Event
	anywhere Event
	// governing is set while following what decides whether an Implicit node exists.
	governing bool
	settled   map[spot]bool

	// What the conditions name, but configuration cannot hold.
	state   bool
	hidden  *Node
	missing string
}

// spot is a node, with the depth of the highest ancestor of the rule's own node that the way to it climbs to.
type spot struct {
	node *Node
	top  int
}

func newReach(l *loader) *reach {
	return &reach{l: l, reads: map[spot]Event{}, settled: map[spot]bool{}}
}

func (r *reach) rule(rule *Rule) {
	n := rule.Node
	for at := n; at.Parent != nil && at.Implicit(); at = at.Parent {
		r.existence(at, n.Depth)
	}
	if n.HasValue() || n.Presence {
		r.reads[spot{n, n.Depth}] |= Modified
	}
	switch rule.Kind {
	case WhenRule:
		r.reads[spot{rule.Child, n.Depth}] |= Created
		r.condition(rule.Condition, rule.Child, n.Depth)
	case MustRule:
		r.condition(rule.Condition, n, n.Depth)
	case ReferenceRule:
		r.references(spot{n, n.Depth}, Modified|Removed)
	case MandatoryRule, CountRule:
		r.read(spot{rule.Child, n.Depth}, anyEvent)
		r.existence(rule.Child, n.Depth)
	case UniqueRule:
		for _, leaf := range rule.Leaves {
			for _, step := range leaf.From(n.Depth) {
				r.read(spot{step, n.Depth}, anyEvent)
			}
		}
	case ChoiceRule:
		r.alternatives(n, rule.Choice, n.Depth)
		for _, when := range rule.Choice.Whens {
			r.expression(when, spot{n, n.Depth})
		}
	case IntactRule:
		for _, key := range n.keyLeaves {
			r.read(spot{key, n.Depth}, Removed)
		}
	}
}

func (r *reach) register(rule *Rule) {
	for at, events := range r.reads {
		at.node.Dependents = append(at.node.Dependents, Dependent{rule, at.top, events})
	}
	if r.anywhere == 0 {
		return
	}
	root := rule.Node
	for root.Parent != nil {
		root = root.Parent
	}
	if root.Anywhere == nil {
		all := newReach(r.l)
		all.governing = true
		root.walk(func(n *Node) {
			if n.Parent != nil && n.Implicit() {
				all.existence(n, 0)
			}
		})
		for at := range all.reads {
			at.node.Governs = true
		}
		r.anywhere |= all.anywhere
	}
	root.Anywhere = append(root.Anywhere, Dependent{rule, 0, r.anywhere})
}

func (r *reach) read(at spot, events Event) {
	if !at.node.Config || r.l.drafts[at.node].hidden {
		return
	}
	if at.node.Default != "" {
		events = anyEvent // Setting the leaf takes its default away.
	}
	r.reads[at] |= events
	if at.node.Parent != nil && at.node.Implicit() {
		r.existence(at.node, at.top)
	}
}

// existence reads what decides whether n is in force when it is not set: its whens and its choices.
func (r *reach) existence(n *Node, top int) {
	top = min(top, n.Parent.Depth)
	if r.settled[spot{n, top}] {
		return
	}
	r.settled[spot{n, top}] = true
	outer := r.governing
	r.governing = true
	for _, when := range n.Whens {
		r.condition(when, n, top)
	}
	r.governing = outer
	if n.Case != nil {
		r.alternatives(n.Parent, n.Case.Choice, top)
	}
}

// alternatives reads every node of a choice, and of the choices around it.
func (r *reach) alternatives(parent *Node, choice *Choice, top int) {
	for choice.Case != nil {
		choice = choice.Case.Choice
	}
	for _, child := range parent.children {
		if child.CaseOf(choice) != nil {
			r.reads[spot{child, top}] |= Created | Removed
		}
	}
}

// references reads what the leafrefs and instance-identifiers of a leaf lead through, and returns the targets.
func (r *reach) references(from spot, events Event) []spot {
	var targets []spot
	for _, m := range from.node.members {
		switch {
		case m.ref == nil || !m.ref.Required && events != anyEvent:
		case m.ref.Target != nil:
			targets = append(targets, r.reference(m.ref, from.top, events))
		case events == anyEvent:
			r.anywhere = anyEvent
		default:
			r.anywhere |= Removed
		}
	}
	return targets
}

func (r *reach) reference(ref *Reference, top int, events Event) spot {
	origin := top
	top = min(top, ref.Top)
	for _, step := range ref.Steps {
		r.read(spot{step.Node, top}, events)
		for _, filter := range step.Filters {
			r.read(spot{filter.Key, top}, events)
			r.reference(filter.Source, origin, events)
		}
	}
	return spot{ref.Target, top}
}

// condition reads a must or when of n.
func (r *reach) condition(c *Condition, n *Node, top int) {
	if c.OnParent {
		n = n.Parent
	}
	r.expression(c, spot{n, min(top, n.Depth)})
}

func (r *reach) expression(c *Condition, current spot) {
	w := walker{r, c.Home, current}
	w.expr(c.Expr, []spot{current})
}

// walker runs one expression.
type walker struct {
	*reach
	home    string
	current spot
}

// expr returns the nodes that e can select.
func (w walker) expr(e xpath.Expr, context []spot) []spot {
	switch e := e.(type) {
	case *xpath.Path:
		return w.path(e, context)
	case *xpath.Call:
		return w.call(e, context)
	case *xpath.Binary:
		both := slices.Concat(w.expr(e.Left, context), w.expr(e.Right, context))
		if e.Op == "|" {
			return both
		} else if e.Op != "and" && e.Op != "or" {
			w.values(both)
		}
	}
	return nil
}

// values reads the string values of nodes, which take in all that lies beneath them.
func (w walker) values(set []spot) {
	for _, at := range set {
		at.node.walk(func(n *Node) { w.read(spot{n, at.top}, anyEvent) })
	}
}

func (w walker) call(c *xpath.Call, context []spot) []spot {
	var args []spot
	for _, arg := range c.Args {
		args = append(args, w.expr(arg, context)...)
	}
	switch c.Name {
	case "current":
		return []spot{w.current}
	case "not", "boolean", "count", "name", "local-name", "namespace-uri":
		return nil
	}
	w.values(args)
	var targets []spot
	if c.Name == "deref" {
		for _, at := range args {
			targets = append(targets, w.references(at, anyEvent)...)
		}
	}
	return w.held(targets)
}

func (w walker) path(p *xpath.Path, context []spot) []spot {
	set := context
	if p.Absolute {
		set = []spot{{w.root(), 0}}
	} else if p.Start != nil {
		set = w.expr(p.Start, context)
	}
	for _, filter := range p.Filters {
		w.expr(filter, set)
	}
	for _, s := range p.Steps {
		set = w.step(set, s)
		for _, predicate := range s.Predicates {
			w.expr(predicate, set)
		}
	}
	return set
}

func (w walker) root() *Node {
	n := w.current.node
	for n.Parent != nil {
		n = n.Parent
	}
	return n
}

func (w walker) step(from []spot, s xpath.Step) []spot {
	if s.Test == xpath.Text {
		w.values(from)
		return from
	}
	var out []spot
	seen := map[spot]bool{}
	for _, at := range from {
		for _, to := range w.axis(at, s.Axis) {
			if !seen[to] && (s.Test == xpath.AnyNode || s.Name.Matches(xpath.Name{Module: to.node.Module, Local: to.node.Name}, w.home)) {
				seen[to], out = true, append(out, to)
			}
		}
	}
	if s.Axis != xpath.Child {
		return out
	}
	for _, at := range out {
		w.read(at, anyEvent)
	}
	if s.Name.Local == "" {
		return out
	}
	if len(out) == 0 && len(from) > 0 && !w.governing {
		w.missing = cmp.Or(w.missing, s.Name.Local)
	}
	return w.held(out)
}

// held notes when an expression names only nodes that configuration cannot hold.
func (w walker) held(set []spot) []spot {
	if w.governing || len(set) == 0 || slices.ContainsFunc(set, func(at spot) bool { return at.node.Config && !w.l.drafts[at.node].hidden }) {
		return set
	}
	if n := set[0].node; w.l.drafts[n].hidden {
		w.hidden = n
	} else {
		w.state = true
	}
	return set
}

// axis returns the nodes on an axis. Off the child axis, it also reads all that the axis passes.
func (w walker) axis(at spot, axis xpath.Axis) []spot {
	var out []spot
	switch axis {
	case xpath.Child:
		for _, child := range w.l.drafts[at.node].all {
			out = append(out, spot{child, at.top})
		}
	case xpath.Self:
		out = []spot{at}
	case xpath.Parent, xpath.Ancestor, xpath.AncestorOrSelf:
		if axis == xpath.AncestorOrSelf {
			out = []spot{at}
		}
		for n := at.node.Parent; n != nil && (axis != xpath.Parent || n == at.node.Parent); n = n.Parent {
			out = append(out, spot{n, min(at.top, n.Depth)})
		}
	case xpath.FollowingSibling, xpath.PrecedingSibling:
		for _, parent := range w.axis(at, xpath.Parent) {
			out = w.axis(parent, xpath.Child)
		}
		for _, sibling := range out {
			w.read(sibling, anyEvent)
		}
	case xpath.Following, xpath.Preceding:
		return w.axis(spot{w.root(), 0}, xpath.Descendant)
	case xpath.Descendant, xpath.DescendantOrSelf:
		w.values([]spot{at})
		at.node.walk(func(n *Node) { out = append(out, spot{n, at.top}) })
	}
	return out
}

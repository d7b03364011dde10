package schema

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
	hidden  []*Node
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

// reset makes r ready for another rule. Its maps are kept while they are small, and so quick to clear.
func (r *reach) reset() {
	if len(r.reads)+len(r.settled) > 64 {
		*r = *newReach(r.l)
	}
	clear(r.reads)
	clear(r.settled)
	*r = reach{l: r.l, reads: r.reads, settled: r.settled}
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
	}
}

func (r *reach) register(rule *Rule) {
	for at, events := range r.reads {
		at.node.ownConstraints().Dependents = append(at.node.Dependents, Dependent{rule, at.top, events})
	}
	if r.anywhere == 0 {
		return
	}
	root := rule.Node.root()
	if root.Anywhere == nil {
		r.l.markGoverning(root)
	}
	root.ownConstraints().Anywhere = append(root.Anywhere, Dependent{rule, 0, r.anywhere})
}

func (l *loader) markGoverning(root *Node) {
	r := newReach(l)
	root.walk(func(n *Node) {
		if n.Parent != nil && n.Implicit() {
			r.existence(n, 0)
		}
	})
	for at := range r.reads {
		at.node.ownConstraints().Governs = true
	}
	if r.anywhere != 0 {
		root.walk(func(n *Node) { n.ownConstraints().Governs = true })
	}
}

func (r *reach) read(at spot, events Event) {
	if !at.node.Config || at.node.hidden {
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
	w := walker{r, c, current}
	w.expr(c.Expr, []spot{current})
}

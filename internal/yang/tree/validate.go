package tree

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// violation is a broken rule. Its path and text identify it, before a change and after.
type violation struct {
	path   string
	text   string
	detail string // may vary while the violation stays the same
	rule   *schema.Rule
}

// site is a rule at a node: one that it is checked at, or one that all such nodes lie beneath.
type site struct {
	rule *schema.Rule
	node *node
}

// validator checks one state of a tree.
type validator struct {
	reader
	targets map[targetSet]map[string]bool
	found   []violation
	broken  []site
}

func (t *Tree) newValidator() *validator {
	return &validator{reader: reader{unknown: t.unknown}, targets: map[targetSet]map[string]bool{}}
}

func (t *Tree) violations() []violation {
	v := t.newValidator()
	v.subtree(t.root)
	return distinct(v.found)
}

// subtree checks every rule at and beneath n.
func (v *validator) subtree(n *node) {
	if n.isEntry() || n.schema.Presence {
		v.check(intact, n)
	}
	if n.list == nil {
		for _, rule := range n.schema.Rules {
			v.check(rule, n)
		}
		for _, s := range n.schema.Latent {
			if n.kid(s) != nil {
				continue
			}
			if implied := v.child(n, s); implied != nil {
				v.subtree(implied)
			}
		}
	}
	for m := range n.members {
		v.subtree(m)
	}
}

// judge returns the violations that the editor's changes introduce, and undoes the changes.
func (e *editor) judge() []violation {
	after := e.tree.newValidator()
	after.changes(e.journal)
	if len(after.found) == 0 {
		e.undo()
		return nil
	}
	tops := slices.Clone(e.tree.root.kids)
	e.undo()
	before, seen := e.tree.newValidator(), map[site]bool{}
	for _, s := range after.broken {
		if s.node = before.counterpart(s.node); s.node != nil && !seen[s] {
			seen[s] = true
			before.check(s.rule, s.node)
		}
	}
	// A top-level node that held nothing is no inherited configuration: the change that starts it must make it valid.
	// A default that refers to nothing is the model's doing, though.
	for _, top := range tops {
		if e.tree.root.kid(top.schema) == nil {
			at := leaf.Path(top.schema.String())
			before.found = slices.DeleteFunc(before.found, func(v violation) bool {
				return at.Contains(leaf.Path(v.path)) && v.rule.Kind != schema.ReferenceRule
			})
		}
	}
	return without(distinct(after.found), distinct(before.found))
}

// changes checks the rules that the events can have broken: all in a subtree that came or went, and elsewhere
// those that read a node which changed.
func (v *validator) changes(journal []event) {
	created := map[*node]bool{}
	for _, ev := range journal {
		if ev.kind == schema.Created {
			created[ev.node] = true
		}
	}
	affected := map[site]bool{}
	for _, ev := range journal {
		if ev.within(created) {
			continue
		}
		if ev.kind == schema.Modified {
			ev.affect(ev.node, affected)
			continue
		}
		ev.node.walk(func(n *node) { ev.affect(n, affected) })
		// What was removed may leave defaults in its place.
		if n := v.counterpart(ev.node); n != nil && (n == ev.node || !n.attached()) {
			v.subtree(n)
		}
	}
	for s := range affected {
		if top := v.counterpart(s.node); top != nil && s.rule == intact {
			v.check(intact, top)
		} else if top != nil {
			v.beneath(top, s.rule, s.rule.Node.From(top.schema.Depth))
		}
	}
}

// within reports whether the event happened inside a subtree that is new, and so is checked whole.
func (ev event) within(created map[*node]bool) bool {
	if ev.kind == schema.Modified && created[ev.node] {
		return true
	}
	for n := ev.node.parent; n != nil; n = n.parent {
		if created[n] {
			return true
		}
	}
	return false
}

// affect adds the rules that read n, which is the event's node or lies beneath it.
func (ev event) affect(n *node, affected map[site]bool) {
	if n == ev.node && ev.kind == schema.Removed && n.schema.IsKey() {
		affected[site{intact, n.parent}] = true
	} else if ev.kind == schema.Modified && n.schema.Presence {
		affected[site{intact, n}] = true
	}
	for _, d := range n.schema.Dependents {
		inside := d.Scope >= ev.node.schema.Depth && (ev.kind != schema.Modified || n.list != nil)
		if d.Events&ev.kind != 0 && !inside {
			affected[site{d.Rule, n.ancestor(d.Scope)}] = true
		}
	}
	root, kind := n.ancestor(0), ev.kind
	if n.schema.Governs || n.schema.Kind == schema.LeafList {
		kind |= schema.Removed
	}
	for _, d := range root.schema.Anywhere {
		if d.Events&kind != 0 {
			affected[site{d.Rule, root}] = true
		}
	}
}

// beneath checks a rule at every node that the way leads to from n.
func (v *validator) beneath(n *node, rule *schema.Rule, way []*schema.Node) {
	if len(way) == 0 {
		v.check(rule, n)
		return
	}
	if n.kid(way[0]) == nil && slices.ContainsFunc(way, func(s *schema.Node) bool { return !s.Implicit() }) {
		return
	}
	if kid := v.child(n, way[0]); kid != nil && kid.list != nil {
		for entry := range kid.members {
			v.beneath(entry, rule, way[1:])
		}
	} else if kid != nil {
		v.beneath(kid, rule, way[1:])
	}
}

func compareViolations(a, b violation) int {
	return cmp.Or(cmp.Compare(a.path, b.path), cmp.Compare(a.text, b.text))
}

func distinct(found []violation) []violation {
	slices.SortFunc(found, compareViolations)
	return slices.CompactFunc(found, func(a, b violation) bool { return compareViolations(a, b) == 0 })
}

// without returns the violations that are not among the sorted old ones.
func without(found, old []violation) []violation {
	return slices.DeleteFunc(found, func(v violation) bool {
		_, known := slices.BinarySearchFunc(old, v, compareViolations)
		return known
	})
}

// report returns the violations that refuse a change, and keeps those that the model only warns of.
func (t *Tree) report(found []violation) error {
	var problems, tolerated schema.Problems
	var must *schema.Rule
	for _, v := range found {
		err := schema.At(v.path, errors.New(v.text+v.detail))
		if c := v.rule.Condition; c != nil && c.Enforcement == schema.Warn {
			tolerated.Add(err)
			continue
		}
		if problems.Add(err); must == nil && v.rule.Kind == schema.MustRule {
			must = v.rule
		}
	}
	t.tolerated = tolerated.Err()
	if must == nil {
		return problems.Err()
	}
	return fmt.Errorf("%w\nif the device accepts this, give its model \"skip_constraints: [%s]\" or \"constraints: warn\"", problems.Err(), must.Node)
}

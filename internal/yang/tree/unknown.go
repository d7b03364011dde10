package tree

import (
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Unknown says that the device may hold data which the patterns match, and which the tree leaves out. From then on,
// a rule counts as broken only if it is broken whatever that data is. Each call replaces the patterns of the last.
func (t *Tree) Unknown(patterns []schema.Pattern) { t.unknown = slices.Clone(patterns) }

// everything is the state of the patterns beneath a node that one of them matches.
var everything = []*schema.Selector{{Final: true}}

// selectors returns the states that the unknown patterns have at n. Those at a list still have their keys to match.
func (r *reader) selectors(n *node) (states []*schema.Selector) {
	switch {
	case len(r.unknown) == 0:
	case n.parent == nil:
		for _, pattern := range r.unknown {
			states = append(states, pattern.Root())
		}
	case n.parent.schema != n.schema:
		return advance(r.selectors(n.parent), n.schema)
	default:
		for _, s := range r.selectors(n.parent) {
			if len(s.Keys) == 0 || s.Admits(n.elem()) {
				states = append(states, s)
			}
		}
	}
	return states
}

// advance returns the states at a child.
func advance(states []*schema.Selector, child *schema.Node) (next []*schema.Selector) {
	if schema.AnyFinal(states) {
		return everything
	}
	for _, s := range states {
		for _, candidate := range s.Next {
			if candidate.Node == child && !slices.Contains(next, candidate) {
				next = append(next, candidate)
			}
		}
	}
	return next
}

// consult notes that a verdict rests on a child of n, which is unknown if a final state passes the test.
func (r *reader) consult(n *node, child *schema.Node, test func(*schema.Selector) bool) {
	for _, s := range advance(r.selectors(n), child) {
		r.unsure = r.unsure || s.Final && test(s)
	}
}

func wholly(s *schema.Selector) bool { return len(s.Keys) == 0 }

func anyEntry(*schema.Selector) bool { return true }

// mayHave reports whether the entries that a state matches include those with one of the values for a key.
func mayHave(s *schema.Selector, key string, values ...string) bool {
	return !slices.ContainsFunc(s.Keys, func(k path.Key) bool { return k.Name == key && !slices.Contains(values, k.Value) })
}

// consultChoice notes that a verdict rests on which case of a choice has nodes.
func (r *reader) consultChoice(n *node, choice *schema.Choice) {
	states := r.selectors(n)
	if states == nil || len(activeCases(n, choice)) > 0 {
		return
	}
	for _, child := range n.schema.Children() {
		r.unsure = r.unsure || child.CaseOf(choice) != nil && advance(states, child) != nil
	}
	if choice.Case != nil {
		r.consultChoice(n, choice.Case.Choice)
	}
}

// doubted reports whether anything that was read since the last call is uncertain.
func (r *reader) doubted() bool {
	unsure := r.unsure
	r.unsure = false
	return unsure
}

// mayResolve reports whether what a scalar refers to can lie in unknown data.
func (r *reader) mayResolve(n *node, ref *schema.Reference) bool {
	if len(r.unknown) == 0 {
		return false
	}
	if ref.Target == nil {
		instance, err := n.schema.Instance(n.value)
		at := leaf.Path(instance.Route.Path().String())
		return err == nil && slices.ContainsFunc(r.unknown, func(p schema.Pattern) bool { return p.Matches(at) })
	}
	states := r.selectors(n.ancestor(ref.Top))
	for _, step := range ref.Steps {
		states = slices.Clone(advance(states, step.Node))
		keep := func(key *schema.Node, values ...string) {
			states = slices.DeleteFunc(states, func(s *schema.Selector) bool { return !mayHave(s, key.Name, values...) })
		}
		for _, key := range step.Node.KeyLeaves() {
			if key == ref.Target || key.Mirror() == ref.Target {
				keep(key, schema.Text(n.value))
			}
		}
		for _, filter := range step.Filters {
			source := reader{unknown: r.unknown}
			values := source.filterValues(n, filter)
			if source.unsure {
				return true
			}
			keep(filter.Key, values...)
		}
	}
	return schema.AnyFinal(states)
}

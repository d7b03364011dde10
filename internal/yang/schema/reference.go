package schema

import (
	"errors"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// Reference is the resolved path of a leafref. For an instance-identifier, whose value is the path, only
// Required is set.
type Reference struct {
	// Required means that what the value refers to must exist.
	Required bool
	Target   *Node
	// Top is the depth of the ancestor that the path climbs to, and Steps lead down from there to Target.
	Top   int
	Steps []ReferenceStep
}

// ReferenceStep is one step down the path of a leafref.
type ReferenceStep struct {
	Node    *Node
	Filters []KeyFilter
}

// KeyFilter is a predicate of a leafref: the entry's Key equals what Source leads to from the referring leaf.
type KeyFilter struct {
	Key    *Node
	Source *Reference
}

func (l *loader) reference(n *Node, t *valueType) *Reference {
	e := l.expr(t.path)
	if e == nil {
		return nil
	}
	ref, err := l.follow(n, e, false)
	if err != nil {
		l.flawf(t.path, costRule, "the leafref of %s: %v", n.Name, err)
		return nil
	}
	switch {
	case t.optional || !n.Config || n.hidden:
	case !ref.Target.Config:
		l.warnf(t.path, "this leafref is not enforced: it refers to state")
	case ref.Target.hidden:
		l.want(n, t.path, ref.Target)
		l.warnf(t.path, "this leafref is not enforced: it refers to %s", unlistedModules(ref.Target))
	default:
		ref.Required = true
	}
	return ref
}

var errLeafrefSyntax = errors.New("its path is not of the form ../list[key = current()/../leaf]/leaf")

// follow resolves the path of a leafref of n, or that on the right of one of its predicates.
func (l *loader) follow(n *Node, e xpath.Expr, inPredicate bool) (*Reference, error) {
	p, ok := e.(*xpath.Path)
	if !ok || inPredicate != xpath.FromCurrent(e) || !inPredicate && p.Start != nil {
		return nil, errLeafrefSyntax
	}
	at, steps := n, p.Steps
	if p.Absolute {
		at = n.root()
	}
	for ; len(steps) > 0 && steps[0].Axis == xpath.Parent; steps = steps[1:] {
		if at = at.Parent; at == nil {
			return nil, errors.New("its path climbs above the root")
		}
	}
	ref := &Reference{Top: at.Depth}
	for _, s := range steps {
		step, err := l.followStep(n, at, s)
		if err != nil {
			return nil, err
		}
		ref.Steps, at = append(ref.Steps, step), step.Node
	}
	if ref.Target = at; at.Kind != Leaf && at.Kind != LeafList {
		return nil, fmt.Errorf("%s is not a leaf", at)
	}
	return ref, nil
}

func (l *loader) followStep(n, from *Node, s xpath.Step) (step ReferenceStep, err error) {
	if s.Axis != xpath.Child || s.Name.Local == "" {
		return step, errLeafrefSyntax
	}
	if step.Node, err = l.child(from, s.Name.In(n.Module)); err != nil {
		return step, err
	}
	for _, predicate := range s.Predicates {
		name, value, ok := xpath.KeyTest(predicate)
		if !ok {
			return step, errLeafrefSyntax
		}
		var filter KeyFilter
		if filter.Key, err = l.child(step.Node, name.In(n.Module)); err != nil {
			return step, err
		}
		if filter.Key.Kind != Leaf {
			return step, errLeafrefSyntax
		}
		if filter.Source, err = l.follow(n, value, true); err != nil {
			return step, err
		}
		step.Filters = append(step.Filters, filter)
	}
	return step, nil
}

// child also finds the nodes of modules that are not implemented. If the named module has no such node, the only
// node of that name will do: published models often get the prefix wrong in a grouping.
func (l *loader) child(n *Node, name xpath.Name) (*Node, error) {
	var namesakes []*Node
	for _, child := range l.allChildren(n) {
		if child.Name == name.Local && child.Module == name.Module {
			return child, nil
		} else if child.Name == name.Local {
			namesakes = append(namesakes, child)
		}
	}
	if len(namesakes) != 1 {
		return nil, fmt.Errorf("%s has no node %s:%s", n, name.Module, name.Local)
	}
	return namesakes[0], nil
}

// References returns the leaves that the node's leafrefs point at directly, those in a union included.
func (n *Node) References() []*Node {
	var targets []*Node
	for _, m := range n.members {
		if m.ref != nil && m.ref.Target != nil && !slices.Contains(targets, m.ref.Target) {
			targets = append(targets, m.ref.Target)
		}
	}
	return targets
}

// Links returns the references of the members that accept a canonical scalar, in their order. The value is
// valid if one of them leads to it, or if required is false.
func (n *Node) Links(v leaf.Value) (refs []*Reference, required bool) {
	required = true
	for _, m := range n.members {
		if len(n.members) > 1 {
			s := scalarOf(v)
			if s.either = true; n.IsKey() {
				s.kind = untyped
			}
			if _, err := m.parse(s, n); err != nil || m.fit(s.kind) > 0 {
				continue
			}
		}
		if m.ref != nil && !slices.Contains(refs, m.ref) {
			refs = append(refs, m.ref)
		}
		required = required && m.ref != nil && m.ref.Required
	}
	return refs, required && refs != nil
}

// Mirror returns the leaf that a key repeats from inside its own entry, as OpenConfig's keys repeat config/name, or nil.
func (n *Node) Mirror() *Node {
	if !n.IsKey() {
		return nil
	}
	if ref := n.members[0].ref; ref != nil && ref.Top == n.Parent.Depth {
		return ref.Target
	}
	return nil
}

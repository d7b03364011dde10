package schema

import (
	"slices"

	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// member is one type that a leaf's value can have, once unions are flattened and leafrefs followed.
type member struct {
	*valueType
	ref *Reference // what the value refers to, if anything
}

// progress is how far the members of a leaf are known.
type progress uint8

const (
	notTyped progress = iota
	typing
	typed
)

// typeNode gives a leaf or leaf-list one member at least.
func (l *loader) typeNode(n *Node) {
	if n.progress != notTyped || n.Kind != Leaf && n.Kind != LeafList {
		return
	}
	s := n.def.props.first("type")
	if s == nil && n.def.at.subs.first("type") != nil {
		l.flawf(n.def.at, costType, "a deviation has left %s %s without a type", n.def.keyword, n.Name)
	}
	t := l.typeOf(s)
	if t.refers() {
		n.ownTraits() // Where a leafref leads depends on where it stands.
	}
	n.progress, n.typeName, n.secret = typing, t.name, n.namedAsSecret(t)
	l.addMembers(n, t)
	n.progress = typed
}

func (t *valueType) refers() bool {
	return t.base == leafrefType || slices.ContainsFunc(t.union, (*valueType).refers)
}

func (l *loader) addMembers(n *Node, t *valueType) {
	n.secret = n.secret || t.secret && !n.IsKey() // A key is in every path, and reads back as it is.
	switch t.base {
	case unionType:
		for _, alternative := range t.union {
			l.addMembers(n, alternative)
		}
	case leafrefType:
		l.addReferredMembers(n, t)
	case instanceType:
		n.members = append(n.members, member{t, &Reference{Required: !t.optional && n.Config}})
	default:
		n.members = append(n.members, member{t, nil})
	}
}

func (l *loader) addReferredMembers(n *Node, t *valueType) {
	ref := l.reference(n, t)
	if ref == nil {
		line := []*definition{n.root().def}
		for _, step := range n.From(0) {
			line = append(line, step.def)
		}
		l.addMembers(n, l.intendedType(line, t, 0))
		return
	}
	if ref.Target.progress == typing {
		l.flawf(t.path, costType, "the leafref of %s leads back to itself", n.Name)
		l.addMembers(n, anything)
		return
	}
	l.typeNode(ref.Target)
	for _, m := range ref.Target.members {
		if len(n.members) < maxMembers {
			n.members = append(n.members, member{m.valueType, ref})
		}
	}
}

// intendedType returns the type of the leaf that a broken leafref names, which a deviation or a feature has often
// only removed. The line runs from the root to the leaf that has the leafref.
func (l *loader) intendedType(line []*definition, t *valueType, hops int) *valueType {
	const mostHops = 8
	p, ok := l.expr(t.path).(*xpath.Path)
	if !ok || p.Start != nil || hops == mostHops {
		return anything
	}
	if p.Absolute {
		line = line[:1]
	}
	for _, step := range p.Steps {
		if step.Axis == xpath.Parent && len(line) > 1 {
			line = line[:len(line)-1]
		} else if child := line[len(line)-1].dataChild(step.Name); child != nil {
			line = append(slices.Clip(line), child)
		} else {
			return anything
		}
	}
	switch t = l.typeOf(line[len(line)-1].props.first("type")); {
	case t.base == leafrefType:
		return l.intendedType(line, t, hops+1)
	case t.refers():
		return anything
	}
	return t
}

// dataChild looks through choices and cases, and also finds what is removed.
func (d *definition) dataChild(name xpath.Name) *definition {
	for _, child := range d.children {
		if child.isChoiceOrCase() {
			if found := child.dataChild(name); found != nil {
				return found
			}
		} else if child.name == name.Local && (name.Module == "" || name.Module == child.module.name) {
			return child
		}
	}
	return nil
}

package schema

import (
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// Namespaces pairs the modules of a model with their XML namespaces.
type Namespaces struct {
	OfModule, Module map[string]string
}

// Namespaces returns those of the modules that have nodes or identities in the model. It visits every node.
func (m *Model) Namespaces() Namespaces {
	all, seen := Namespaces{map[string]string{}, map[string]string{}}, map[*identitySet]bool{}
	add := func(m *module) { all.OfModule[m.name], all.Module[m.namespace] = m.namespace, m.name }
	m.root.walk(func(n *Node) {
		if n.Parent != nil && n.module != n.Parent.module {
			add(n.module)
		}
		for _, m := range n.members {
			if m.base != identityType || seen[m.identities] {
				continue
			}
			seen[m.identities] = true
			for _, id := range m.identities.bases[0].derived {
				add(id.module)
			}
		}
	})
	return all
}

// ChildAt returns the child with an XML namespace and a name, or nil.
func (n *Node) ChildAt(namespace, name string) *Node {
	if child := n.named(name); child != nil && child.Namespace() == namespace {
		return child
	}
	for _, child := range n.children {
		if child.Name == name && child.Namespace() == namespace {
			return child
		}
	}
	return nil
}

// FromXML returns the JSON of a scalar that is the text of an XML element. module says which module a prefix
// stands for there. Text that the type does not accept is returned as a string, for the caller to judge.
func (n *Node) FromXML(text string, module func(prefix string) (string, bool)) leaf.Value {
	trimmed := strings.Trim(text, " \t\r\n")
	for _, m := range n.members {
		s := scalar{text: trimmed, kind: untyped, either: true}
		switch m.base {
		case stringType, unknownType:
			s.text = text
		case binaryType:
			s.text = strings.Join(strings.Fields(text), "")
		case identityType, instanceType:
			s.prefixes = module
		}
		if m.base == stringType && len(n.members) == 1 {
			return quote(text) // Its patterns decide nothing here, and cost the most.
		}
		if v, err := m.parse(s, n); err == nil {
			return v
		}
	}
	return quote(trimmed)
}

// ToXML returns the text of a canonical scalar in XML. It calls prefix for each module that the text names.
func (n *Node) ToXML(v leaf.Value, prefix func(module string) string) string {
	m, fits := n.memberOf(v)
	switch module, name := splitName(Text(v)); {
	case fits && m.base == identityType && module != "":
		return prefix(module) + ":" + name
	case fits && m.base == instanceType:
		if in, err := n.Instance(v); err == nil {
			return in.xml(prefix)
		}
	}
	return Text(v)
}

// xml returns the form of RFC 7950 9.13, in which every name has a prefix.
func (in Instance) xml(prefix func(module string) string) string {
	var b strings.Builder
	for _, step := range in.Route {
		n := step.Node
		b.WriteString("/" + prefix(n.Module) + ":" + n.Name)
		for i, v := range step.Keys {
			key := n.KeyLeaves()[i]
			b.WriteString(equalTo(prefix(key.Module)+":"+key.Name, quote(key.ToXML(v, prefix))))
		}
		if n.Kind == LeafList && in.Item != leaf.Absent {
			b.WriteString(equalTo(".", quote(n.ToXML(in.Item, prefix))))
		}
	}
	return b.String()
}

package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// Kind is the sort of a data node.
type Kind uint8

// The kinds of node. Anydata also stands for anyxml.
const (
	Container Kind = iota
	List
	Leaf
	LeafList
	Anydata
)

func (k Kind) String() string {
	return [...]string{"container", "list", "leaf", "leaf-list", "anydata"}[k]
}

// Node is a data node of the model. Choices and cases are not nodes. Callers must not change it.
type Node struct {
	Name          string
	Module        string
	Kind          Kind
	Parent        *Node    // nil for the root
	Keys          []string // of a list, in the order of its key statement
	Config        bool
	Presence      bool
	OrderedByUser bool
	Mandatory     bool
	Default       leaf.Value // leaf.Absent if it has none

	// Unlisted means that the node's module is in the model only because a rule of a listed module reads it.
	Unlisted bool

	// PathName is the name in canonical paths: Name, or Module:Name where a sibling has the same Name.
	PathName string
	// Index is the place among Parent's children, where keys come first.
	Index int
	// Depth is the number of ancestors.
	Depth int
	// Case is the innermost case between the node and Parent, if any.
	Case *Case

	Constraints

	namespace string
	children  []*Node
	byName    map[string]*Node // by PathName
	keyLeaves []*Node
	choices   []*Choice
	typeName  string
	members   []member
	secret    bool
	anyxml    bool
	partial   bool         // on the root: the folders have modules that the model leaves out
	absent    []xpath.Name // the children that modules would add if they were implemented
}

// Choice is a set of cases, of which one at most has nodes.
type Choice struct {
	Name      string
	Case      *Case // the case that it lies in, if it is nested
	Default   *Case
	Mandatory bool
	Whens     []*Condition
}

// Case is one alternative of a choice.
type Case struct {
	Name   string
	Choice *Choice
}

// CaseOf returns the case of the choice that holds the node, or nil.
func (n *Node) CaseOf(choice *Choice) *Case {
	c := n.Case
	for c != nil && c.Choice != choice {
		c = c.Choice.Case
	}
	return c
}

// Excludes returns the choice in which the node and its sibling lie in different cases, or nil.
func (n *Node) Excludes(sibling *Node) *Choice {
	for c := n.Case; c != nil; c = c.Choice.Case {
		if other := sibling.CaseOf(c.Choice); other != nil && other != c {
			return c.Choice
		}
	}
	return nil
}

// Children returns the child nodes: keys first, then in the order of the model.
func (n *Node) Children() []*Node { return n.children }

// Child returns the child called "name" or "module:name", or nil.
func (n *Node) Child(name string) *Node {
	if child := n.byName[name]; child != nil {
		return child
	}
	module, local := splitName(name)
	if child := n.byName[local]; child != nil && child.Module == module {
		return child
	}
	return nil
}

// ChildIn returns the child of a module and name, or nil.
func (n *Node) ChildIn(module, name string) *Node {
	if child := n.byName[name]; child != nil && child.Module == module {
		return child
	}
	return n.byName[module+":"+name]
}

// NoChild explains why Child finds nothing, with a near name.
func (n *Node) NoChild(name string) error {
	_, local := splitName(name)
	var names, same []string
	for _, child := range n.children {
		if names = append(names, child.PathName); child.Name == local {
			same = append(same, child.Module+":"+child.Name)
		}
	}
	hint := suggest(local, names)
	absent := slices.IndexFunc(n.absent, func(a xpath.Name) bool { return a.Local == local })
	switch {
	case len(same) > 1 && name == local:
		return failure.Invalid.Errorf("%q is ambiguous; write %s", name, strings.Join(same, " or "))
	case len(same) > 0:
		hint = fmt.Sprintf(" (did you mean %q?)", same[0])
	case absent >= 0:
		hint = "; to use it, list " + n.absent[absent].Module + " in the model"
	case hint == "" && n.Child("config") != nil && n.Child("config").Child(name) != nil:
		hint = fmt.Sprintf(" (did you mean %q?)", "config/"+name)
	case hint == "" && !n.HasValue() && n.root().partial:
		hint = "; if another module adds it, list that module in the model"
	}
	return failure.NotFound.Errorf("the model has no %.100q here%s", name, hint)
}

// KeyLeaves returns the key leaves of a list, sorted by name as in a path.
func (n *Node) KeyLeaves() []*Node { return n.keyLeaves }

// IsKey reports whether the node is a key leaf of its parent.
func (n *Node) IsKey() bool { return n.Parent != nil && n.Index < len(n.Parent.Keys) }

// HasValue reports whether the node holds a value rather than children.
func (n *Node) HasValue() bool { return n.Kind >= Leaf }

// Implicit reports whether the node can exist without being set: as a default, or as a container without presence.
func (n *Node) Implicit() bool {
	return n.Config && (n.Kind == Container && !n.Presence || n.Default != leaf.Absent)
}

// Secret reports whether the node holds a hashed or write-only secret, which a device reads back changed.
func (n *Node) Secret() bool { return n.secret }

// Namespace returns the URI of the node's module.
func (n *Node) Namespace() string { return n.namespace }

// From returns the nodes on the way down from the ancestor at a depth to n, without that ancestor.
func (n *Node) From(depth int) []*Node {
	var line []*Node
	for ; n.Depth > depth; n = n.Parent {
		line = append(line, n)
	}
	slices.Reverse(line)
	return line
}

// String returns the node's path, without keys.
func (n *Node) String() string {
	var names []string
	for _, step := range n.From(0) {
		names = append(names, step.PathName)
	}
	return "/" + strings.Join(names, "/")
}

func (n *Node) root() *Node {
	for n.Parent != nil {
		n = n.Parent
	}
	return n
}

// walk visits n and all that lies beneath it.
func (n *Node) walk(visit func(*Node)) {
	visit(n)
	for _, child := range n.children {
		child.walk(visit)
	}
}

// In reports whether n is one of parent's children. A leafref may lead to a node that is not, in a module that is
// not implemented.
func (n *Node) In(parent *Node) bool {
	return n.Index < len(parent.children) && parent.children[n.Index] == n
}

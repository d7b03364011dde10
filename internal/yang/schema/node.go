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
//
// A vendor's groupings expand to a million nodes, so a node holds only its place, and shares the rest.
type Node struct {
	*Traits
	*Constraints

	Parent *Node // nil for the root
	// Index is the place among Parent's children, where keys come first.
	Index int
	// Depth is the number of ancestors.
	Depth int
	// Case is the innermost case between the node and Parent, if any.
	Case *Case

	children []*Node
}

// Traits are what the nodes that come from one definition have in common.
type Traits struct {
	Name   string
	Module string
	// PathName is the name in canonical paths: Name, or Module:Name where a sibling has the same Name.
	PathName string
	Keys     []string   // of a list, in the order of its key statement
	Default  leaf.Value // leaf.Absent if it has none

	Kind          Kind
	Config        bool
	Presence      bool
	OrderedByUser bool
	Mandatory     bool
	// Unlisted means that the node's module is in the model only because a rule of a listed module reads it.
	Unlisted bool

	secret    bool
	anyJSON   bool // an Anydata that need not be an object
	hidden    bool // it or an ancestor belongs to a module that is not implemented
	distinct  bool // its children are known to have different names
	defaulted bool
	progress  progress

	def      *definition   // while the model loads
	keyDefs  []*definition // likewise
	module   *module
	byName   map[string]int32 // the index of a child, by PathName; nil where a scan will do
	typeName string
	written  written
	members  []member
	top      *top // of the root
}

// top is what the root knows of the whole model.
type top struct {
	dialect Dialect
	partial bool                   // the folders have modules that the model leaves out
	absent  map[*Node][]xpath.Name // the children that modules would add if they were implemented
}

// ownTraits returns the node's traits, for a change that is meant for this node alone.
func (n *Node) ownTraits() *Traits {
	own := *n.Traits
	n.Traits = &own
	return n.Traits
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
	if child := n.named(name); child != nil {
		return child
	}
	module, local := splitName(name)
	if child := n.named(local); child != nil && child.Module == module {
		return child
	}
	return nil
}

// ChildIn returns the child of a module and name, or nil.
func (n *Node) ChildIn(module, name string) *Node {
	if child := n.named(name); child != nil && child.Module == module {
		return child
	}
	return n.named(module + ":" + name)
}

func (n *Node) named(pathName string) *Node {
	if i, found := n.byName[pathName]; found {
		return n.children[i]
	} else if n.byName != nil {
		return nil
	}
	for _, child := range n.children {
		if child.PathName == pathName {
			return child
		}
	}
	return nil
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
	top := n.root().top
	absent := slices.IndexFunc(top.absent[n], func(a xpath.Name) bool { return a.Local == local })
	switch {
	case len(same) > 1 && name == local:
		return failure.Invalid.Errorf("%q is ambiguous; write %s", name, strings.Join(same, " or "))
	case len(same) > 0:
		hint = fmt.Sprintf(" (did you mean %q?)", same[0])
	case absent >= 0:
		hint = "; to use it, list " + top.absent[n][absent].Module + " in the model"
	case hint == "" && n.Child("config") != nil && n.Child("config").Child(name) != nil:
		hint = fmt.Sprintf(" (did you mean %q?)", "config/"+name)
	case hint == "" && !n.HasValue() && top.partial:
		hint = "; if another module adds it, list that module in the model"
	}
	return failure.NotFound.Errorf("the model has no %.100q here%s", name, hint)
}

// KeyLeaves returns the key leaves of a list, sorted by name as in a path.
func (n *Node) KeyLeaves() []*Node {
	if n.keyLeaves != nil {
		return n.keyLeaves
	}
	return slices.Clip(n.children[:len(n.Keys)])
}

// IsKey reports whether the node is a key leaf of its parent.
func (n *Node) IsKey() bool { return n.Parent != nil && n.Index < len(n.Parent.Keys) }

// HasValue reports whether the node holds a value rather than children.
func (n *Node) HasValue() bool { return n.Kind >= Leaf }

// Implicit reports whether the node can exist without being set: as a default, or as a container without presence.
func (n *Node) Implicit() bool {
	return n.Config && (n.Kind == Container && !n.Presence || n.Default != leaf.Absent)
}

// Namespace returns the URI of the node's module.
func (n *Node) Namespace() string {
	if n.Parent == nil {
		return ""
	}
	return n.module.namespace
}

// From returns the nodes on the way down from the ancestor at a depth to n, without that ancestor.
func (n *Node) From(depth int) []*Node {
	line := make([]*Node, max(0, n.Depth-depth))
	for ; n.Depth > depth; n = n.Parent {
		line[n.Depth-depth-1] = n
	}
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

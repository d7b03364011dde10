package schema

import (
	"bufio"
	"io"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
)

// Find returns the node that a path names, ignoring its keys. A path outside the model is failure.NotFound.
func (m *Model) Find(p path.Path) (*Node, error) {
	n := m.root
	for _, e := range p {
		child := n.Child(e.Name)
		if child == nil {
			return nil, At(p.String(), n.NoChild(e.Name))
		}
		n = child
	}
	return n, nil
}

// PrintOptions limits what Print shows.
type PrintOptions struct {
	Depth      int // levels beneath the node; 0 is unlimited
	ConfigOnly bool
}

// Print writes the node and what lies beneath it as a tree, in a notation close to that of RFC 8340.
func (n *Node) Print(w io.Writer, options PrintOptions) error {
	p := printer{bufio.NewWriter(w), options, n.Depth}
	if n.Parent == nil {
		p.level(n, nil, "")
	} else {
		p.node(n, "", "   ")
	}
	return p.out.Flush()
}

type printer struct {
	out     *bufio.Writer
	options PrintOptions
	top     int
}

func (p printer) line(parts ...string) { _, _ = p.out.WriteString(strings.Join(parts, "") + "\n") }

func (p printer) node(n *Node, indent, below string) {
	p.line(indent, "+--", access(n), n.label())
	if p.options.Depth == 0 || n.Depth-p.top < p.options.Depth {
		p.level(n, nil, indent+below)
	}
}

// level prints the children of parent that lie in a case, or all of them for nil. A choice stands where its first node does.
func (p printer) level(parent *Node, in *Case, indent string) {
	var firsts []*Node
	for _, child := range parent.children {
		if p.options.ConfigOnly && !child.Config || in != nil && child.CaseOf(in.Choice) != in {
			continue
		}
		c := caseBelow(child, in)
		if c == nil || !slices.ContainsFunc(firsts, func(n *Node) bool { return n.CaseOf(c.Choice) != nil }) {
			firsts = append(firsts, child)
		}
	}
	for i, child := range firsts {
		if c := caseBelow(child, in); c != nil {
			p.line(indent, "+--", access(child), "(", c.Choice.Name, ")", optional(c.Choice.Mandatory))
			p.cases(parent, c.Choice, indent+rail(i, len(firsts)))
		} else {
			p.node(child, indent, rail(i, len(firsts)))
		}
	}
}

func (p printer) cases(parent *Node, choice *Choice, indent string) {
	var cases []*Case
	for _, child := range parent.children {
		if c := child.CaseOf(choice); c != nil && !slices.Contains(cases, c) {
			cases = append(cases, c)
		}
	}
	for i, c := range cases {
		p.line(indent, "+--:(", c.Name, ")")
		p.level(parent, c, indent+rail(i, len(cases)))
	}
}

// caseBelow returns the outermost case around n that lies inside in, or nil.
func caseBelow(n *Node, in *Case) (below *Case) {
	for c := n.Case; c != in; c = c.Choice.Case {
		below = c
	}
	return below
}

func rail(i, count int) string {
	if i == count-1 {
		return "   "
	}
	return "|  "
}

func access(n *Node) string {
	if n.Config {
		return "rw "
	}
	return "ro "
}

func optional(mandatory bool) string {
	if mandatory {
		return ""
	}
	return "?"
}

func (n *Node) label() string {
	text := n.Name
	if n.Module != n.Parent.Module {
		text = n.Module + ":" + text
	}
	switch {
	case n.Presence:
		text += "!"
	case n.Kind == List && n.Keys != nil:
		text += "* [" + strings.Join(n.Keys, " ") + "]"
	case n.Kind == List || n.Kind == LeafList:
		text += "*"
	case n.HasValue():
		text += optional(n.Mandatory || n.IsKey())
	}
	switch targets := n.References(); {
	case n.Kind == Anydata:
		text += "  anydata"
	case n.typeName == "leafref" && targets != nil:
		text += "  -> " + targets[0].String()
	case n.HasValue():
		text += "  " + n.typeName
	}
	if n.Default != leaf.Absent {
		text += " = " + string(n.Default)
	}
	return text
}

package schema

import (
	"cmp"
	"slices"

	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// walker runs one expression over the model, and tells its reach what the expression reads.
type walker struct {
	*reach
	of      *Condition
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
	case "not", "boolean", xpath.TruthFunction, "count", "name", "local-name", "namespace-uri":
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
		set = []spot{{w.current.node.root(), 0}}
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

func (w walker) step(from []spot, s xpath.Step) []spot {
	if s.Test == xpath.Text {
		w.values(from)
		return from
	}
	var out []spot
	seen := map[spot]bool{}
	for _, at := range from {
		name := s.Name
		if s.Axis == xpath.Child && name.Local != "" {
			if child := w.of.Child(at.node, name.In(w.of.Home)); child != nil {
				name.Module = child.Module
			}
		}
		for _, to := range w.axis(at, s.Axis) {
			if !seen[to] && (s.Test == xpath.AnyNode || name.Matches(xpath.Name{Module: to.node.Module, Local: to.node.Name}, w.of.Home)) {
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
	if w.governing || len(set) == 0 || slices.ContainsFunc(set, func(at spot) bool { return at.node.Config && !at.node.hidden }) {
		return set
	}
	if n := set[0].node; n.Config {
		w.hidden = append(w.hidden, n)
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
		for _, child := range w.l.allChildren(at.node) {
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
		return w.axis(spot{w.current.node.root(), 0}, xpath.Descendant)
	case xpath.Descendant, xpath.DescendantOrSelf:
		w.values([]spot{at})
		at.node.walk(func(n *Node) { out = append(out, spot{n, at.top}) })
	}
	return out
}

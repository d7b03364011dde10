package schema

import (
	"slices"
	"strings"
)

// mostScanned is the number of children among which a name is found faster without a map.
const mostScanned = 12

// nameChildren gives each child its index and its name in paths. Nodes with the same traits have the same children.
func (l *loader) nameChildren(n *Node) {
	if !n.distinct {
		namesakes := make(map[string][]*Node, len(n.children))
		for _, child := range n.children {
			namesakes[child.Name] = append(namesakes[child.Name], child)
		}
		if n.distinct = len(namesakes) == len(n.children); !n.distinct {
			l.tellApart(n, namesakes)
		}
	}
	for i, child := range n.children {
		child.Index = i
	}
	if n.byName != nil || n.distinct && len(n.children) <= mostScanned {
		return
	}
	n.byName = make(map[string]int32, len(n.children))
	for i, child := range n.children {
		n.byName[child.PathName] = int32(i)
	}
	// A bare name that nobody owns means the one node of that name which can be configured.
	for i, child := range n.children {
		rival := func(other *Node) bool { return other != child && other.Name == child.Name && other.Config }
		if _, taken := n.byName[child.Name]; !taken && child.Config && !slices.ContainsFunc(n.children, rival) {
			n.byName[child.Name] = int32(i)
		}
	}
}

// tellApart leaves each module one child of a name, and qualifies the names that several modules have.
func (l *loader) tellApart(n *Node, namesakes map[string][]*Node) {
	for _, same := range namesakes {
		var kept []*Node
		for _, child := range same {
			if i := slices.IndexFunc(kept, func(other *Node) bool { return other.Module == child.Module }); i >= 0 {
				kept[i] = l.oneOf(kept[i], child)
			} else {
				kept = append(kept, child)
			}
		}
		for _, child := range kept {
			rival := func(other *Node) bool {
				minor := other.doubtful() && !child.doubtful() && child.Config
				return other != child && !minor && (!child.ownsName() || other.ownsName())
			}
			if slices.ContainsFunc(kept, rival) || child.doubtful() && len(kept) > 1 {
				child.ownTraits().PathName = child.Module + ":" + child.Name
			}
		}
	}
}

// oneOf removes one of two siblings that have the same name and module, and returns the other.
func (l *loader) oneOf(first, second *Node) *Node {
	n := first.Parent
	switch {
	case first.doubtful() && !slices.Contains(n.keyDefs, first.def):
		first, second = second, first // They are for different platforms.
	case !second.doubtful():
		l.flawf(second.def.at, "the second is left out", "there are two nodes called %s in one place", second.Name)
	}
	if first.Case != second.Case && !first.Mandatory {
		// The node serves both cases, so it rules out neither.
		for c := first.Case; c != nil; c = c.Choice.Case {
			c.Choice.Mandatory = false
		}
		first.Case = nil
	}
	i := slices.Index(n.children, second)
	n.children = slices.Delete(n.children, i, i+1)
	return first
}

// doubtful reports whether only a device that lacks some feature has the node.
func (n *Node) doubtful() bool {
	return n.def.doubtful || slices.ContainsFunc(n.Whens, func(when *Condition) bool { return when.at.keyword != "when" })
}

// ownsName reports whether the node keeps its bare name beside a namesake. At the top it is OpenConfig's, because
// that is what a gNMI path without an origin means.
func (n *Node) ownsName() bool {
	return n.Module == n.Parent.Module || n.Depth == 1 && strings.HasPrefix(n.Module, "openconfig-")
}

package gnmi

import (
	"cmp"
	"math"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// leafByLeaf returns one update a leaf. Those that bring an entry into being come first, outer entries before
// inner ones and in their list's order: its keys or, in OpenConfig, their twins in "config".
func (s shape) leafByLeaf(leaves []leaf.Leaf) ([]*gnmi.Update, error) {
	edits, err := locateAll(s.model, leaf.Compare(nil, leaves))
	if err != nil {
		return nil, err
	}
	type ranked struct {
		depth, position int
		edit
	}
	var all []ranked
	layout := newLayout(edits)
	for _, e := range edits {
		if layout.implies(e.place) {
			continue
		}
		r := ranked{depth: math.MaxInt, edit: e}
		if entry, opens := opened(e.place); opens {
			r.depth, r.position = len(entry.elems), layout.position[entry.path]
		}
		all = append(all, r)
	}
	slices.SortStableFunc(all, func(a, b ranked) int {
		return cmp.Or(cmp.Compare(a.depth, b.depth), cmp.Compare(a.position, b.position))
	})
	updates := make([]*gnmi.Update, len(all))
	for i, r := range all {
		updates[i], _ = s.leaf(r.place, r.new)
	}
	return updates, nil
}

// layout is what some of a subtree's leaves say about the others.
type layout struct {
	position  map[leaf.Path]int  // of an entry in its ordered list
	inhabited map[leaf.Path]bool // has a leaf beneath it
	openers   map[opener]bool
}

type opener struct {
	entry leaf.Path
	node  *schema.Node
}

func newLayout(edits []edit) layout {
	l := layout{map[leaf.Path]int{}, map[leaf.Path]bool{}, map[opener]bool{}}
	for _, e := range edits {
		if e.isList() {
			for i, predicate := range entryOrder(e.new) {
				l.position[e.path+leaf.Path(predicate)] = i
			}
		}
		if entry, opens := opened(e.place); opens {
			l.openers[opener{entry.path, e.node}] = true
		}
		for at := range e.parent().upwards() {
			l.inhabited[at.path] = true
		}
	}
	return l
}

// implies reports whether the other updates already say what the leaf at p does.
func (l layout) implies(p place) bool {
	if p.node.IsKey() {
		return l.openers[opener{p.parent().path, p.node.Mirror()}]
	}
	return p.isList() || p.node.Presence && l.inhabited[p.path]
}

// opened returns the nearest entry, and whether the leaf at p is one of its keys or is referred to by one.
func opened(p place) (entry place, opens bool) {
	for at := range p.upwards() {
		if at.isEntry() {
			return at, slices.ContainsFunc(at.node.KeyLeaves(), func(key *schema.Node) bool { return key == p.node || key.Mirror() == p.node })
		}
	}
	return place{}, false
}

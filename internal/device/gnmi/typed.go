package gnmi

import (
	"cmp"
	"math"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// leafByLeaf returns one update a leaf. Those that bring an entry into being come first, outer entries before
// inner ones and in their list's order: its keys or, in OpenConfig, their twins in "config".
func (s shape) leafByLeaf(leaves []leaf.Leaf) ([]*gnmi.Update, error) {
	edits, err := device.LocateAll(s.model, leaf.Compare(nil, leaves))
	if err != nil {
		return nil, err
	}
	type ranked struct {
		depth, position int
		device.Edit
	}
	var all []ranked
	layout := newLayout(edits)
	for _, e := range edits {
		if layout.implies(e.Place) {
			continue
		}
		r := ranked{depth: math.MaxInt, Edit: e}
		if entry, opens := opened(e.Place); opens {
			r.depth, r.position = entry.Node.Depth, layout.position[entry.Path]
		}
		all = append(all, r)
	}
	slices.SortStableFunc(all, func(a, b ranked) int {
		return cmp.Or(cmp.Compare(a.depth, b.depth), cmp.Compare(a.position, b.position))
	})
	updates := make([]*gnmi.Update, len(all))
	for i, r := range all {
		updates[i], _ = s.leaf(r.Place, r.New)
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

func newLayout(edits []device.Edit) layout {
	l := layout{map[leaf.Path]int{}, map[leaf.Path]bool{}, map[opener]bool{}}
	for _, e := range edits {
		if e.IsList() {
			for i, predicate := range device.EntryOrder(e.New) {
				l.position[e.Path+leaf.Path(predicate)] = i
			}
		}
		if entry, opens := opened(e.Place); opens {
			l.openers[opener{entry.Path, e.Node}] = true
		}
		for at := range e.Parent().Upwards() {
			l.inhabited[at.Path] = true
		}
	}
	return l
}

// implies reports whether the other updates already say what the leaf at p does.
func (l layout) implies(p device.Place) bool {
	if p.Node.IsKey() {
		return l.openers[opener{p.Parent().Path, p.Node.Mirror()}]
	}
	return p.IsList() || p.Node.Presence && l.inhabited[p.Path]
}

// opened returns the nearest entry, and whether the leaf at p is one of its keys or is referred to by one.
func opened(p device.Place) (entry device.Place, opens bool) {
	for at := range p.Upwards() {
		if at.IsEntry() {
			return at, slices.ContainsFunc(at.Node.KeyLeaves(), func(key *schema.Node) bool { return key == p.Node || key.Mirror() == p.Node })
		}
	}
	return device.Place{}, false
}

package gnmi

import (
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// referent is what a leafref names. It ignores the leafref's predicates, so it may order two steps
// that need no order.
type referent struct {
	node  *schema.Node
	value leaf.Value
}

// sequence orders steps for a device that checks references after each operation: what refers
// is deleted before, and written after, what it refers to. Steps that refer to each other keep their order.
func sequence(steps []*step) (deleting, writing []*step) {
	before := newGraph(steps, func(e device.Edit) leaf.Value { return e.Old })
	after := newGraph(steps, func(e device.Edit) leaf.Value { return e.New })
	for _, st := range steps {
		if st.action == assign || st.action == reorder {
			st.clearFirst = len(before.needs[st]) > 0 || st.Node.Kind != schema.Leaf && len(after.needs[st]) > 0
		}
	}
	slices.Reverse(steps)
	deleting = before.sorted(steps)
	slices.Reverse(deleting)
	slices.Reverse(steps)
	return deleting, slices.DeleteFunc(after.sorted(steps), func(st *step) bool { return st.action == remove })
}

// graph is the references between steps, in the configuration before them or after them.
type graph struct {
	needs   map[*step][]referent // only those that other steps hold
	holders map[referent][]*step
}

func newGraph(steps []*step, side func(device.Edit) leaf.Value) graph {
	wanted, g := map[*step][]referent{}, graph{map[*step][]referent{}, map[referent][]*step{}}
	for _, st := range steps {
		for _, e := range st.edits {
			for _, target := range e.Node.References() {
				for _, v := range items(e.Node, side(e)) {
					r := referent{target, v}
					wanted[st], g.holders[r] = append(wanted[st], r), nil
				}
			}
		}
	}
	for _, st := range steps {
		own := map[referent]bool{}
		for _, e := range st.edits {
			for _, v := range items(e.Node, side(e)) {
				r := referent{e.Node, v}
				if _, ok := g.holders[r]; ok && !own[r] {
					own[r], g.holders[r] = true, append(g.holders[r], st)
				}
			}
		}
		wanted[st] = slices.DeleteFunc(wanted[st], func(r referent) bool { return own[r] })
	}
	for st, all := range wanted {
		g.needs[st] = slices.DeleteFunc(all, func(r referent) bool { return len(g.holders[r]) == 0 })
	}
	return g
}

// items returns a leaf's value, or each of a leaf-list's.
func items(n *schema.Node, v leaf.Value) []leaf.Value {
	switch {
	case v == leaf.Absent || !n.HasValue():
		return nil
	case n.Kind == schema.LeafList:
		return n.Items(v)
	}
	return []leaf.Value{v}
}

// sorted puts each step after those that it needs.
func (g graph) sorted(steps []*step) []*step {
	out, placed, met := make([]*step, 0, len(steps)), map[*step]bool{}, map[referent]bool{}
	var visit func(*step)
	visit = func(st *step) {
		if placed[st] {
			return
		}
		placed[st] = true
		for _, r := range g.needs[st] {
			if !met[r] {
				met[r] = true
				for _, holder := range g.holders[r] {
					visit(holder)
				}
			}
		}
		out = append(out, st)
	}
	for _, st := range steps {
		visit(st)
	}
	return out
}

package gnmi

import (
	"cmp"
	"slices"
	"sort"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// compact gathers steps at common ancestors until they take at most the profile's number of operations, or as few as
// they can. It merges where that is enough, since an update removes nothing. Only what stands in the way of that is rewritten.
func (s shape) compact(steps []*step) []*step {
	limit := int(s.profile.MaxOperations)
	steps = s.gather(steps, rewrite, func(steps []*step) bool { return s.total(s.gather(steps, merge, nil)) <= limit })
	return s.gather(steps, merge, func(steps []*step) bool { return s.total(steps) <= limit })
}

// gather merges or rewrites steps at the deepest level where that is enough, and there in as few places as it can.
// If no level is, or enough is nil, it goes to the top.
func (s shape) gather(steps []*step, how action, enough func([]*step) bool) []*step {
	top := 0
	if how == rewrite {
		top = 1 // The root also holds the models that Lockstep does not know.
	}
	if enough == nil {
		return join(steps, s.groups(steps, how, top))
	}
	if enough(steps) {
		return steps
	}
	level := top
	for _, st := range steps {
		level = max(level, len(st.ancestors())-1)
	}
	groups := s.groups(steps, how, level)
	for level > top && !enough(join(steps, groups)) {
		level--
		groups = s.groups(steps, how, level)
	}
	return join(steps, groups[:sort.Search(len(groups), func(n int) bool { return enough(join(steps, groups[:n])) })])
}

// ancestors returns the places at which a step can be written, from the root down.
func (st *step) ancestors() []device.Place {
	if st.above == nil {
		var outermost device.Place
		for outermost = range st.Upwards() {
			if !outermost.Node.HasValue() && outermost.Addressable().Path == outermost.Path {
				st.above = append(st.above, outermost)
			}
		}
		st.above = append(st.above, outermost.Parent())
		slices.Reverse(st.above)
	}
	return st.above
}

// groups returns the steps that can stand for several at one level of ancestors, those that save most first.
func (s shape) groups(steps []*step, how action, level int) []*step {
	type key struct {
		at     leaf.Path
		origin string
	}
	var groups []*step
	byKey := map[key]*step{}
	for _, st := range steps {
		if above := st.ancestors(); level < len(above) && (how == rewrite || s.merges(st)) {
			k := key{above[level].Path, s.origin(st.Elems())}
			if byKey[k] == nil {
				byKey[k] = &step{Place: above[level], action: how}
				groups = append(groups, byKey[k])
			}
			byKey[k].parts = append(byKey[k].parts, st)
		}
	}
	saving := map[*step]int{}
	for _, g := range groups {
		saving[g] = s.total(g.parts) - s.cost(g)
		if how == rewrite && !slices.ContainsFunc(g.parts, func(st *step) bool { return !s.merges(st) }) {
			saving[g] = 0 // A merge does as much.
		}
	}
	slices.SortStableFunc(groups, func(a, b *step) int { return cmp.Compare(saving[b], saving[a]) })
	return slices.DeleteFunc(groups, func(g *step) bool { return saving[g] <= 0 })
}

// join returns the steps with each group in the place of its parts.
func join(steps, groups []*step) (joined []*step) {
	groupOf := map[*step]*step{}
	for _, g := range groups {
		for _, part := range g.parts {
			groupOf[part] = g
		}
	}
	for _, st := range steps {
		if g := groupOf[st]; g == nil {
			joined = append(joined, st)
		} else if g.parts[0] == st {
			joined = append(joined, g)
		}
	}
	return joined
}

// merges reports whether an update of an ancestor can carry out a step. It would append to a leaf-list on some devices.
func (s shape) merges(st *step) bool {
	if s.profile.ShallowMerge || st.clearFirst {
		return false
	}
	return st.action == create || st.action == extend || st.action == assign && (st.Node.Kind == schema.Leaf || st.edits[0].Old == leaf.Absent)
}

func (s shape) total(steps []*step) (operations int) {
	for _, st := range steps {
		operations += s.cost(st)
	}
	return operations
}

// cost returns how many operations a step takes in a JSON encoding.
func (s shape) cost(st *step) int {
	switch {
	case st.action == reorder && !s.replaces(st):
		return 1 + len(device.EntryOrder(st.order.Old))
	case st.action == rewrite && !s.replaces(st), st.clearFirst:
		return 2
	}
	return 1
}

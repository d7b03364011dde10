package tree

import (
	"errors"
	"slices"

	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func (t *Tree) run(plan *Plan) (*editor, error) {
	if plan.model != t.model {
		return nil, errors.New("the plan was compiled for another model than the tree's")
	}
	e := &editor{tree: t, recording: true}
	for _, pattern := range plan.deletes {
		e.delete(pattern)
	}
	for _, w := range plan.writes {
		e.write(w)
	}
	for _, w := range plan.writes {
		if w.members != removing {
			e.fillMirrors(w)
		}
	}
	e.settleOrders()
	return e, nil
}

func (e *editor) delete(pattern schema.Pattern) {
	var doomed []*node
	(&finder{found: func(n *node) { doomed = append(doomed, n) }}).visit(e.tree.root, []*schema.Selector{pattern.Root()})
	for _, n := range doomed {
		switch {
		case n.parent == nil:
			e.merge(n, &fragment{}, true)
		case !n.schema.IsKey():
			e.remove(n)
			e.prune(n.parent)
		}
	}
}

func (e *editor) write(w write) {
	n, missing := e.tree.root.follow(w.way)
	switch {
	case w.members == removing && len(missing) > 0:
		return
	case w.members != whole && len(missing) == 0:
		w.value.value = w.members.of(n, w.value.value)
	}
	if len(missing) == 0 {
		e.merge(n, &w.value, w.replace)
		e.prune(n)
	} else if !w.value.vacant() {
		f := beneath(missing, w.value)
		e.add(n, &f)
	}
}

// merge writes a fragment over its node, which may be left empty.
func (e *editor) merge(n *node, f *fragment, replace bool) {
	if n.list == nil && !n.isEntry() {
		e.set(n, f.value)
	}
	if replace {
		e.removeOthers(n, f)
	}
	for i := range f.kids {
		kid := &f.kids[i]
		if old := n.get(kid.schema, kid.value); old != nil {
			if e.merge(old, kid, replace); old.spent() {
				e.remove(old)
			}
		} else if !kid.vacant() {
			e.add(n, kid)
		}
	}
	if replace && n.list != nil {
		e.moveLast(n, f.predicates()...)
	}
}

// removeOthers removes the members of n that the fragment omits.
func (e *editor) removeOthers(n *node, f *fragment) {
	kept := make(map[*node]bool, len(f.kids))
	for _, kid := range f.kids {
		kept[n.get(kid.schema, kid.value)] = true
	}
	for _, m := range slices.Collect(n.members) {
		if !kept[m] && !m.schema.IsKey() {
			e.remove(m)
		}
	}
}

// add creates a member, which takes the place of those in the other cases of its choices (RFC 7950 7.9).
func (e *editor) add(parent *node, f *fragment) {
	if f.entry {
		e.moveLast(parent, string(f.value))
	} else if f.schema.Case != nil {
		for _, sibling := range slices.Clone(parent.kids) {
			if f.schema.Excludes(sibling.schema) != nil {
				e.remove(sibling)
			}
		}
	}
	e.attach(f.build(parent))
}

func (e *editor) remove(n *node) {
	if n.isEntry() {
		e.moveLast(n.parent)
	}
	e.detach(n)
}

// spent reports whether an operation has left n with nothing to hold. A list's order goes with its last entry.
func (n *node) spent() bool { return n.isEmpty() || n.list != nil && len(n.list.entries) == 0 }

// prune removes n and its ancestors for as long as they are spent.
func (e *editor) prune(n *node) {
	for ; n.parent != nil && n.spent(); n = n.parent {
		e.remove(n)
	}
}

// moveLast notes that a list's entries have changed, and that these go to its end. The order is one long value,
// so it is rewritten once, by settleOrders.
func (e *editor) moveLast(list *node, predicates ...string) {
	if !keepsOrder(list.schema) {
		return
	}
	if e.moved == nil {
		e.moved = map[*node][]string{}
	}
	e.moved[list] = append(e.moved[list], predicates...)
}

func (e *editor) settleOrders() {
	for list, moved := range e.moved {
		if !list.attached() {
			continue
		}
		var order []string
		for _, entry := range arrange(list.members, append(list.order(), moved...)) {
			order = append(order, string(entry.value))
		}
		e.set(list, orderValue(order))
	}
}

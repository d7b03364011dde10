package tree

import (
	"cmp"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// editor makes every change to a tree. When it is recording, the changes can be listed, validated and undone.
type editor struct {
	tree      *Tree
	recording bool
	journal   []event
	edits     []timedEdit
	grown     int
	moved     map[*node][]string
}

// event is a subtree that was created or removed, or a value that was modified.
type event struct {
	node *node
	kind schema.Event
	old  leaf.Value
}

type timedEdit struct {
	leaf.Edit
	time int
}

func (e *editor) attach(n *node) {
	n.link()
	e.note(event{node: n, kind: schema.Created})
}

func (e *editor) detach(n *node) {
	n.unlink()
	e.note(event{node: n, kind: schema.Removed})
}

func (e *editor) set(n *node, v leaf.Value) {
	old := n.value
	if old == v {
		return
	}
	if n.value = v; old == leaf.Absent {
		e.grow(1)
	} else if v == leaf.Absent {
		e.grow(-1)
	}
	if e.recording {
		e.journal = append(e.journal, event{n, schema.Modified, old})
		e.record(leaf.Edit{Path: leaf.Path(n.path()), Old: old, New: v})
	}
}

// note accounts for the leaves of a subtree that came or went.
func (e *editor) note(ev event) {
	count := 0
	ev.node.walk(func(n *node) {
		if n.isLeaf() {
			count++
		}
	})
	if ev.kind == schema.Created {
		e.grow(count)
	} else {
		e.grow(-count)
	}
	if !e.recording {
		return
	}
	e.journal, e.edits = append(e.journal, ev), slices.Grow(e.edits, count)
	ev.node.leaves(func(p leaf.Path, v leaf.Value) {
		if ev.kind == schema.Created {
			e.record(leaf.Edit{Path: p, New: v})
		} else {
			e.record(leaf.Edit{Path: p, Old: v})
		}
	})
}

func (e *editor) grow(by int) {
	e.tree.size += by
	e.grown += by
}

func (e *editor) record(edit leaf.Edit) { e.edits = append(e.edits, timedEdit{edit, len(e.edits)}) }

// undo puts the tree back as it was.
func (e *editor) undo() {
	for _, ev := range slices.Backward(e.journal) {
		switch ev.kind {
		case schema.Created:
			ev.node.unlink()
		case schema.Removed:
			ev.node.link()
		default:
			ev.node.value = ev.old
		}
	}
	e.grow(-e.grown)
}

// diff returns the net effect of the changes.
func (e *editor) diff() leaf.Diff {
	slices.SortFunc(e.edits, func(a, b timedEdit) int {
		return cmp.Or(strings.Compare(string(a.Path), string(b.Path)), a.time-b.time)
	})
	out := make(leaf.Diff, 0, len(e.edits))
	for _, edit := range e.edits {
		if last := len(out) - 1; last >= 0 && out[last].Path == edit.Path {
			out[last].New = edit.New
		} else {
			out = append(out, edit.Edit)
		}
	}
	return slices.DeleteFunc(out, func(edit leaf.Edit) bool { return edit.Old == edit.New })
}

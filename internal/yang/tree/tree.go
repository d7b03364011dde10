// Package tree holds one target's configuration in memory, shaped by its model. It applies changes, validates
// them at a cost that follows the change, and answers queries.
package tree

import (
	"cmp"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Tree is one target's configuration. It is not safe for concurrent use, not even for reading.
type Tree struct {
	model *schema.Model
	root  *node
	size  int

	unknown   []schema.Pattern
	tolerated error
}

// New returns an empty tree.
func New(model *schema.Model) *Tree { return &Tree{model: model, root: &node{schema: model.Root()}} }

// FromLeaves returns the tree of a set of leaves, which may be partial: a subtree without its ancestors' keys.
// Leaves that the model does not accept are reported, and left out unless only their value is foreign (ErrForeign).
func FromLeaves(model *schema.Model, leaves []leaf.Leaf) (t *Tree, misfits []error) {
	t = New(model)
	p := patcher{editor: &editor{tree: t}}
	for _, l := range leaves {
		p.put(l.Path, l.Value)
	}
	return t, p.misfits
}

// Patch gives each leaf of the diff its new value, without validation. What the model does not accept is reported.
func (t *Tree) Patch(diff leaf.Diff) (misfits []error) { return (&editor{tree: t}).patch(diff) }

// Apply runs the plan's operations without checking constraints, and returns their net effect.
func (t *Tree) Apply(plan *Plan) (leaf.Diff, error) {
	e, err := t.run(plan)
	if err != nil {
		return nil, err
	}
	return e.diff(), nil
}

// Try returns what Apply would, or a failure.Invalid that lists the violations which the plan introduces.
// Violations that the tree already has do not count, unless they lie in a top-level node that was empty and no
// longer is. The tree is left as it was.
func (t *Tree) Try(plan *Plan) (leaf.Diff, error) {
	e, err := t.run(plan)
	if err != nil {
		return nil, err
	}
	if err := t.report(e.judge()); err != nil {
		return nil, err
	}
	return e.diff(), nil
}

// Check is Try for a ready-made diff.
func (t *Tree) Check(diff leaf.Diff) error {
	e := &editor{tree: t, recording: true}
	var problems schema.Problems
	for _, misfit := range e.patch(diff) {
		problems.Add(misfit)
	}
	if problems.Len() > 0 {
		e.undo()
		return problems.Err()
	}
	return t.report(e.judge())
}

// Validate checks every rule in the whole tree.
func (t *Tree) Validate() error { return t.report(t.violations()) }

// Tolerated returns the musts and whens that the latest Try, Check or Validate found broken, one a line, and let
// through because the model only warns of them. Like an error, the text may quote values.
func (t *Tree) Tolerated() []string {
	if t.tolerated == nil {
		return nil
	}
	return strings.Split(t.tolerated.Error(), "\n")
}

// Len returns the number of leaves.
func (t *Tree) Len() int { return t.size }

// Leaves returns the leaves at or beneath a canonical path, sorted.
func (t *Tree) Leaves(at leaf.Path) []leaf.Leaf {
	route, err := (&cursor{}).seek(t.model, at)
	if err != nil {
		return nil
	}
	n, missing := t.root.follow(hops(route))
	if len(missing) > 0 {
		return nil
	}
	var out []leaf.Leaf
	n.leaves(func(p leaf.Path, v leaf.Value) { out = append(out, leaf.Leaf{Path: p, Value: v}) })
	return sortLeaves(out)
}

func sortLeaves(leaves []leaf.Leaf) []leaf.Leaf {
	slices.SortFunc(leaves, func(a, b leaf.Leaf) int { return cmp.Compare(a.Path, b.Path) })
	return leaves
}

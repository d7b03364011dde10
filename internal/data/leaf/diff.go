package leaf

import (
	"cmp"
	"slices"
)

// Edit changes one leaf. Old and New differ.
type Edit struct {
	Path Path
	Old  Value
	New  Value
}

// Diff is a set of edits, sorted by path, one a path. It carries its own undo.
type Diff []Edit

// Sort puts edits that were collected in any order into the order of a Diff.
func (d Diff) Sort() {
	slices.SortFunc(d, func(a, b Edit) int { return cmp.Compare(a.Path, b.Path) })
}

// Invert returns the diff that undoes d.
func (d Diff) Invert() Diff {
	out := make(Diff, len(d))
	for i, e := range d {
		out[i] = Edit{Path: e.Path, Old: e.New, New: e.Old}
	}
	return out
}

// Then returns the net effect of d followed by next.
func (d Diff) Then(next Diff) Diff {
	out := make(Diff, 0, max(len(d), len(next)))
	for len(d) > 0 && len(next) > 0 {
		switch cmp.Compare(d[0].Path, next[0].Path) {
		case -1:
			out, d = append(out, d[0]), d[1:]
		case 1:
			out, next = append(out, next[0]), next[1:]
		default:
			if d[0].Old != next[0].New {
				out = append(out, Edit{Path: d[0].Path, Old: d[0].Old, New: next[0].New})
			}
			d, next = d[1:], next[1:]
		}
	}
	return append(append(out, d...), next...)
}

// Overlay returns the edits of both diffs. Where both have a path, that of top counts.
func (d Diff) Overlay(top Diff) Diff {
	if len(top) == 0 {
		return d
	}
	return d.Where(func(e Edit) bool {
		_, covered := top.At(e.Path)
		return !covered
	}).Then(top)
}

// Under returns the edits at or beneath p.
func (d Diff) Under(p Path) Diff { return d.Where(func(e Edit) bool { return p.Contains(e.Path) }) }

// Where returns the edits that pass a test.
func (d Diff) Where(passes func(Edit) bool) Diff {
	var out Diff
	for _, e := range d {
		if passes(e) {
			out = append(out, e)
		}
	}
	return out
}

// At returns the edit of a path, if there is one.
func (d Diff) At(p Path) (Edit, bool) {
	at, found := slices.BinarySearchFunc(d, p, func(e Edit, p Path) int { return cmp.Compare(e.Path, p) })
	if !found {
		return Edit{}, false
	}
	return d[at], true
}

// Paths returns the paths that the diff changes.
func (d Diff) Paths() []Path {
	paths := make([]Path, len(d))
	for n, e := range d {
		paths[n] = e.Path
	}
	return paths
}

// Apply returns the leaves as they are after d, sorted by path.
func (d Diff) Apply(leaves []Leaf) []Leaf {
	if !slices.IsSortedFunc(leaves, byPath) {
		leaves = slices.SortedFunc(slices.Values(leaves), byPath)
	}
	out := []Leaf{}
	for len(leaves) > 0 || len(d) > 0 {
		var next Leaf
		if len(d) == 0 || len(leaves) > 0 && leaves[0].Path < d[0].Path {
			next, leaves = leaves[0], leaves[1:]
		} else if next, d = (Leaf{d[0].Path, d[0].New}), d[1:]; len(leaves) > 0 && leaves[0].Path == next.Path {
			leaves = leaves[1:]
		}
		if next.Value != Absent {
			out = append(out, next)
		}
	}
	return out
}

func byPath(a, b Leaf) int { return cmp.Compare(a.Path, b.Path) }

// Compare returns the diff that turns one set of leaves into another.
func Compare(from, to []Leaf) Diff { return creation(from).Invert().Then(creation(to)) }

func creation(leaves []Leaf) Diff {
	out := make(Diff, len(leaves))
	for i, l := range leaves {
		out[i] = Edit{Path: l.Path, New: l.Value}
	}
	out.Sort()
	return out
}

package gnmi

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// maxRegions is how many subtrees are read one by one for a commit. Past it, one read of the whole scope is cheaper.
const maxRegions = 64

// effect returns the leaves that a diff, made on top of a revision, changes in a query's answer. That is more than
// its edits, since defaults come into use and go out of it. It reads only the subtrees where that can happen.
func (s *Server) effect(ctx context.Context, q *query, base rules.Revision, diff leaf.Diff) ([]leaf.Leaf, error) {
	if diff = q.device.Scope.Diff(diff.Under(q.scope)); len(diff) == 0 {
		return nil, nil
	}
	var before []leaf.Leaf
	regions := q.regions(diff)
	for _, region := range regions {
		leaves, err := s.history.Read(ctx, q.device.Name, region, base)
		if err != nil {
			return nil, err
		}
		before = append(before, leaves...)
	}
	partial, _ := tree.FromLeaves(q.device.Model, before)
	partial.Patch(diff.Invert()) // That adds the old values outside the regions.
	old := leavesOf(q.find(partial))
	partial.Patch(diff)
	// Beside the edits and the regions, the partial tree shows defaults that may not be in use.
	edited, read := make(map[leaf.Path]bool, len(diff)), leaf.NewPathSet(regions)
	for _, e := range diff {
		edited[e.Path] = true
	}
	var changed []leaf.Leaf
	for _, e := range leaf.Compare(old, leavesOf(q.find(partial))) {
		if edited[e.Path] || read.Overlaps(e.Path) {
			changed = append(changed, leaf.Leaf{Path: e.Path, Value: e.New})
		}
	}
	return changed, nil
}

// regions returns the subtrees in which a diff can change which defaults are in use.
func (q *query) regions(diff leaf.Diff) []leaf.Path {
	var regions []leaf.Path
	for _, e := range diff {
		if slices.ContainsFunc(regions, func(r leaf.Path) bool { return r.Contains(e.Path) }) {
			continue
		}
		if d, ok := q.datum(leaf.Leaf{Path: e.Path}); ok && q.movesDefaults(d.node, e) {
			region := scopeOf(q.device.Model, e.Path, q.conditional)
			if regions = append(regions, region); len(regions) > maxRegions || region.Contains(q.scope) {
				return []leaf.Path{q.scope}
			}
		}
	}
	return regions
}

func (q *query) movesDefaults(n *schema.Node, e leaf.Edit) bool {
	comesOrGoes := e.Old == leaf.Absent || e.New == leaf.Absent
	return q.conditional && n.Governs || comesOrGoes && (n.Default != leaf.Absent || n.IsKey() || n.Presence || inChoice(n))
}

func inChoice(n *schema.Node) bool { return n != nil && (n.Case != nil || inChoice(n.Parent)) }

package device

import (
	"cmp"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// NewReading returns what a tree holds of a device's report, and what it could not take.
func NewReading(t *tree.Tree, gaps tree.Gaps) Reading {
	out := Reading{Leaves: t.Leaves(leaf.Root), Unread: OutermostUnread(gaps)}
	unknown := leaf.NewPathSet(convert.Each(out.Unread, func(u Unread) leaf.Path { return u.Path }))
	out.Leaves = slices.DeleteFunc(out.Leaves, func(l leaf.Leaf) bool { return unknown.Contains(l.Path) })
	for _, s := range gaps.Skipped {
		out.Skipped = append(out.Skipped, string(s.Path()))
	}
	slices.Sort(out.Skipped)
	out.Skipped = slices.Compact(out.Skipped)
	return out
}

// OutermostUnread returns the unread subtrees that lie in no other, sorted.
func OutermostUnread(gaps tree.Gaps) (outer []Unread) {
	slices.SortStableFunc(gaps.Unread, func(a, b tree.Unread) int { return cmp.Compare(a.Path, b.Path) })
	seen := Subtrees{}
	for _, u := range gaps.Unread {
		if !seen.Contain(u.Path) {
			seen[u.Path], outer = true, append(outer, Unread{Path: u.Path, Reason: u.Err.Error()})
		}
	}
	return outer
}

// Subtrees is a set of canonical paths that can grow.
type Subtrees map[leaf.Path]bool

// Contain reports whether a path lies at or beneath one of the set.
func (s Subtrees) Contain(p leaf.Path) bool {
	if len(s) == 0 {
		return false
	}
	for i := range len(p) {
		if (p[i] == '/' || p[i] == '[') && s[p[:i]] {
			return true
		}
	}
	return s[p] || s[leaf.Root]
}

// Children returns the places of the node's children.
func (p Place) Children() (places []Place) {
	for _, n := range p.Node.Children() {
		places = append(places, p.Child(n))
	}
	return places
}

// TopLevel stands in for the root, which some devices cannot get and others answer with every model that they have.
func TopLevel(model *schema.Model) []Place { return Place{Node: model.Root()}.Children() }

// ConfigOnly drops the places that hold state.
func ConfigOnly(places []Place) []Place {
	return slices.DeleteFunc(places, func(at Place) bool { return !at.Node.Config })
}

// Around returns the places to ask a device about, for a path that may have wildcards.
func Around(model *schema.Model, p path.Path) ([]Place, error) {
	pattern, err := model.Pattern(p)
	if err != nil {
		return nil, err
	}
	at, err := Locate(model, pattern.Prefix())
	if err != nil {
		return nil, err
	}
	if !at.IsRoot() {
		return []Place{at.Addressable()}, nil
	}
	root := pattern.Root()
	return slices.DeleteFunc(TopLevel(model), func(top Place) bool {
		return !root.Final && !slices.ContainsFunc(root.Next, func(s *schema.Selector) bool { return s.Node == top.Node })
	}), nil
}

// OfType removes the configuration that comes along with state from a device that cannot filter by type.
func OfType(model *schema.Model, t *tree.Tree, wanted gnmi.GetRequest_DataType) *tree.Tree {
	if wanted != gnmi.GetRequest_STATE && wanted != gnmi.GetRequest_OPERATIONAL {
		return t
	}
	var config leaf.Diff
	for _, l := range t.Leaves(leaf.Root) {
		if at, err := Locate(model, l.Path); err == nil && at.Node.Config && at.IsLeaf() && !at.Node.IsKey() {
			config = append(config, leaf.Edit{Path: l.Path, Old: l.Value})
		}
	}
	t.Patch(config)
	return t
}

package scope

import (
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Beyond returns the outermost paths that are in this scope and not in another.
func (s *Scope) Beyond(other *Scope) []string {
	if s.id == other.id {
		return nil
	}
	var paths []string
	for _, text := range other.ignored {
		if pattern, err := Pattern(s.model, text); err == nil && !slices.Contains(s.ignored, text) && !s.Ignores(pattern.Prefix()) {
			paths = append(paths, text)
		}
	}
	var walk func(own, theirs *schema.Node)
	walk = func(own, theirs *schema.Node) {
		for _, n := range own.Children() {
			switch same := theirs.Child(n.PathName); {
			case !n.Config:
			case same != nil && same.Config && same.PathName == n.PathName && same.Kind == n.Kind && slices.Equal(same.Keys, n.Keys):
				walk(n, same)
			case !s.Ignores(leaf.Path(n.String())):
				paths = append(paths, n.String())
			}
		}
	}
	if s.id.Outline != other.id.Outline {
		walk(s.model.Root(), other.model.Root())
	}
	slices.Sort(paths)
	return paths
}

// Shares returns a leaf that both scopes have, as a path without keys, or the empty path if there is none.
// A list is shared unless one of them ignores all of it.
func (s *Scope) Shares(other *Scope) leaf.Path {
	var find func(own, theirs *schema.Node) leaf.Path
	find = func(own, theirs *schema.Node) leaf.Path {
		for _, n := range own.Children() {
			same := theirs.ChildIn(n.Module, n.Name)
			if same == nil || !n.Config || n.IsKey() || s.Ignores(leaf.Path(n.String())) || other.Ignores(leaf.Path(same.String())) {
				continue
			}
			if n.HasValue() || n.Kind == schema.List {
				return leaf.Path(n.String())
			}
			if shared := find(n, same); shared != "" {
				return shared
			}
		}
		return ""
	}
	return find(s.model.Root(), other.model.Root())
}

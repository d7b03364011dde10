// Package scope says what Lockstep manages of a device: its model, less what is ignored.
package scope

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Scope never changes, and is safe for concurrent use.
type Scope struct {
	model    *schema.Model
	outline  outline
	id       rules.Scope
	ignored  []string
	patterns []schema.Pattern
}

// Of returns the scope of a whole model.
func Of(model *schema.Model) *Scope {
	s := &Scope{model: model, outline: outlineOf(model)}
	sum := sha256.Sum256(s.Outline())
	s.id.Outline = hex.EncodeToString(sum[:8])
	return s
}

// Pattern resolves an ignored path in a model.
func Pattern(model *schema.Model, text string) (schema.Pattern, error) {
	p, err := path.Parse(text)
	if err != nil {
		return schema.Pattern{}, err
	}
	if len(p) == 0 {
		return schema.Pattern{}, errors.New("the root cannot be ignored; remove the target instead")
	}
	if n, err := model.Find(p); err == nil && (n.IsKey() || slices.ContainsFunc(keyed(n), func(key *schema.Node) bool { return key.Mirror() == n })) {
		return schema.Pattern{}, fmt.Errorf("%s: a key cannot be ignored alone; ignore its entry", text)
	}
	return model.Pattern(p)
}

// keyed returns the keys of the innermost list around a node.
func keyed(n *schema.Node) []*schema.Node {
	for n != nil && n.Kind != schema.List {
		n = n.Parent
	}
	if n == nil {
		return nil
	}
	return n.KeyLeaves()
}

// Ignoring returns the scope of the same model, less these paths. One that the model lacks ignores nothing.
func (s *Scope) Ignoring(paths []string) *Scope {
	less := &Scope{model: s.model, outline: s.outline, id: rules.Scope{Outline: s.id.Outline}}
	for _, text := range slices.Compact(slices.Sorted(slices.Values(paths))) {
		if pattern, err := Pattern(s.model, text); err == nil {
			less.ignored, less.patterns = append(less.ignored, text), append(less.patterns, pattern)
		}
	}
	if len(less.ignored) > 0 {
		text, _ := json.Marshal(less.ignored) // Strings always can be.
		less.id.Ignored = string(text)
	}
	return less
}

// Earlier returns a scope that was recorded, as far as it concerns the leaves that s has. Only Has means something of it.
func (s *Scope) Earlier(id rules.Scope, nodes []byte) (*Scope, error) {
	var ignored []string
	if err := json.Unmarshal([]byte(cmp.Or(id.Ignored, "[]")), &ignored); err != nil {
		return nil, fmt.Errorf("the recorded scope is corrupt: %w", err)
	}
	earlier := s.Ignoring(ignored)
	earlier.outline = parseOutline(nodes)
	return earlier, nil
}

// ID is the same for scopes that hold the same leaves for the same reason.
func (s *Scope) ID() rules.Scope { return s.id }

// Outline returns the model's nodes in the form that Earlier reads.
func (s *Scope) Outline() []byte { return s.outline.bytes() }

// Ignored returns the ignored paths.
func (s *Scope) Ignored() []schema.Pattern { return s.patterns }

// Has reports whether a leaf is in the scope.
func (s *Scope) Has(p leaf.Path) bool { return s.Models(p) && !s.Ignores(p) }

// Models reports whether the model has a leaf, ignored or not.
func (s *Scope) Models(p leaf.Path) bool { return s.outline.has(p) }

// Ignores reports whether a path is at or beneath an ignored one. A key is ignored only with its entry.
func (s *Scope) Ignores(p leaf.Path) bool {
	if len(s.patterns) == 0 {
		return false
	}
	if entry, isKey := p.Keyed(); isKey {
		p = entry
	}
	return slices.ContainsFunc(s.patterns, func(pattern schema.Pattern) bool { return pattern.Matches(p) })
}

// MayIgnore reports whether something at or beneath a path may be ignored.
func (s *Scope) MayIgnore(p leaf.Path) bool {
	return slices.ContainsFunc(s.patterns, func(pattern schema.Pattern) bool { return pattern.Prefix().Overlaps(p) })
}

// Leaves returns those that are in the scope.
func (s *Scope) Leaves(leaves []leaf.Leaf) []leaf.Leaf { return s.Only(leaves, s.Has) }

// Only returns the leaves that pass a test. The order of a list loses the entries that do not.
func (s *Scope) Only(leaves []leaf.Leaf, keep func(leaf.Path) bool) []leaf.Leaf {
	kept := make([]leaf.Leaf, 0, len(leaves))
	for _, l := range leaves {
		if l.Value = s.limit(l, keep); l.Value != leaf.Absent {
			kept = append(kept, l)
		}
	}
	return kept
}

// Diff returns what a diff does within the scope.
func (s *Scope) Diff(diff leaf.Diff) leaf.Diff {
	kept := make(leaf.Diff, 0, len(diff))
	for _, e := range diff {
		e.Old, e.New = s.limit(leaf.Leaf{Path: e.Path, Value: e.Old}, s.Has), s.limit(leaf.Leaf{Path: e.Path, Value: e.New}, s.Has)
		if e.Old != e.New {
			kept = append(kept, e)
		}
	}
	return kept
}

func (s *Scope) limit(l leaf.Leaf, keep func(leaf.Path) bool) leaf.Value {
	switch {
	case l.Value == leaf.Absent || !keep(l.Path):
		return leaf.Absent
	case s.IsOrder(l):
		return slices.DeleteFunc(leaf.OrderOf(l.Value), func(predicate string) bool { return !keep(l.Path.KeyOf(predicate)) }).Value()
	}
	return l.Value
}

// IsOrder reports whether a leaf is the order of a list.
func (s *Scope) IsOrder(l leaf.Leaf) bool {
	return strings.HasPrefix(string(l.Value), `["[`) && s.Models(l.Path.KeyOf(leaf.OrderOf(l.Value)[0]))
}

// Tree returns the tree of the leaves that are in the scope. Its validation knows that the rest is unknown, not absent.
func (s *Scope) Tree(leaves []leaf.Leaf, unread ...leaf.Path) (config *tree.Tree, misfits []error) {
	config, misfits = tree.FromLeaves(s.model, s.Leaves(leaves))
	unknown := slices.Clone(s.patterns)
	for _, p := range unread {
		if pattern, err := Pattern(s.model, string(p)); err == nil {
			unknown = append(unknown, pattern)
		}
	}
	config.Unknown(unknown)
	return config, misfits
}

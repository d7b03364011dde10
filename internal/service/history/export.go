package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/data/variable"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Exported is configuration as a request that brings it about.
type Exported struct {
	change.Request
	// Secrets is set if it holds any.
	Secrets bool
	// Warnings names the values that the model does not accept, and for which the request would be refused.
	Warnings []string
}

// Export returns what the named or selected targets hold at a path, which may have wildcards, just after a transaction
// or, for zero, now. The request is a change that replaces each subtree or, given a name, an intent that lists them.
func (s *Service) Export(ctx context.Context, names []change.Target, pathText string, at change.Index, intent string) (out Exported, err error) {
	targets, err := s.core.Readable(ctx, names...)
	if err != nil {
		return out, err
	}
	revision, err := s.Revision(ctx, at)
	if err != nil {
		return out, err
	}
	read := s.Read
	if at != 0 {
		read = s.Past
	}
	config := map[change.Target]change.Assignments{}
	for _, name := range targets {
		subtrees, err := s.subtrees(ctx, name, pathText, &out, func(under leaf.Path) ([]leaf.Leaf, error) { return read(ctx, name, under, revision) })
		if err != nil {
			return Exported{}, fmt.Errorf("%s: %w", name, err)
		} else if len(subtrees) > 0 {
			config[name] = subtrees
		}
	}
	switch {
	case len(config) == 0:
		return Exported{}, failure.NotFound.Errorf("nothing is configured at %s", cmp.Or(pathText, "/"))
	case out.Secrets && auth.From(ctx).HidesSecrets():
		return Exported{}, failure.Denied.Errorf("that part of the configuration holds secrets, which are hidden from you; export a path without any")
	case intent != "":
		out.Intents = []change.Intent{{Name: intent, Config: config}}
		return out, errors.Join(change.CheckIntentName(intent), escape(config))
	}
	out.Changes = map[change.Target]change.Change{}
	for name, subtrees := range config {
		out.Changes[name] = change.Change{Replace: subtrees}
	}
	return out, nil
}

// subtrees returns the nodes that match, and notes in out what they hold.
func (s *Service) subtrees(ctx context.Context, name change.Target, pathText string, out *Exported, read func(leaf.Path) ([]leaf.Leaf, error)) (change.Assignments, error) {
	target, err := s.readable(ctx, name)
	if err != nil {
		return nil, err
	}
	p, err := path.Parse(pathText)
	if err != nil {
		return nil, err
	} else if len(p) == 0 {
		p = path.Path{{Name: "*"}}
	}
	pattern, err := target.Model.Pattern(p)
	if err != nil {
		return nil, err
	}
	// The order of a list lies beside its entries, not beneath the path of one.
	top, _, _ := strings.Cut(string(pattern.Prefix()), "[")
	leaves, err := read(leaf.Path(top))
	if err != nil {
		return nil, err
	}
	config, _ := tree.FromLeaves(target.Model, leaves)
	var subtrees change.Assignments
	for _, match := range config.Find(pattern, tree.View{}) {
		subtrees = append(subtrees, change.Assignment{Path: match.Path().String(), Value: match.JSON(tree.JSON)})
		paths := convert.Each(match.Leaves(), func(l leaf.Leaf) leaf.Path { return l.Path })
		out.Secrets = out.Secrets || slices.ContainsFunc(config.Spots(paths), func(s tree.Spot) bool { return s.Node.Secret() })
	}
	if _, err := tree.Compile(target.Model, change.Change{Replace: subtrees}); err != nil {
		out.Warnings = append(out.Warnings, fmt.Sprintf("%s holds values that its model does not accept; correct them before you apply this: %v", name, err))
	}
	return subtrees, nil
}

// escape keeps text that looks like a variable from being taken for one.
func escape(config map[change.Target]change.Assignments) (err error) {
	for _, subtrees := range config {
		for n, a := range subtrees {
			subtrees[n].Path = variable.Escape(a.Path)
			if subtrees[n].Value, err = document.MapStrings(a.Value, func(text string) (rawjson.Value, error) {
				return rawjson.Quote(variable.Escape(text)), nil
			}); err != nil {
				return err
			}
		}
	}
	return nil
}

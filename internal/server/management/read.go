package management

import (
	"context"
	"fmt"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Get implements api.ManagementServer.
func (s *Server) Get(ctx context.Context, in *api.GetRequest) (*api.Leaves, error) {
	read, err := s.reader(ctx, in)
	if err != nil {
		return nil, err
	}
	out := &api.Leaves{}
	return out, s.eachTarget(ctx, in.GetTargets(), in.GetPath(), func(target change.Target, pattern schema.Pattern) error {
		leaves, err := read(target, pattern.Prefix())
		values := s.valuesOf(target)
		for _, l := range leaves {
			if pattern.Matches(l.Path) {
				out.Leaves = append(out.Leaves, values.leaf(l))
			}
		}
		return err
	})
}

// reader returns what reads every target of a request at one moment.
func (s *Server) reader(ctx context.Context, in *api.GetRequest) (func(change.Target, leaf.Path) ([]leaf.Leaf, error), error) {
	if id := in.GetCandidate(); id != "" {
		if in.GetAt() != 0 {
			return nil, failure.Invalid.Errorf("a candidate reads its own snapshot, not another point in history")
		}
		return func(target change.Target, under leaf.Path) ([]leaf.Leaf, error) {
			return s.candidates.Read(ctx, id, target, under)
		}, nil
	}
	at, err := s.history.Revision(ctx, change.Index(in.GetAt()))
	return func(target change.Target, under leaf.Path) ([]leaf.Leaf, error) {
		if in.GetAt() != 0 {
			return s.history.Past(ctx, target, under, at)
		}
		return s.history.Read(ctx, target, under, at)
	}, err
}

// eachTarget resolves names and selectors, and a path against the model of each target.
func (s *Server) eachTarget(ctx context.Context, names []string, text string, visit func(change.Target, schema.Pattern) error) error {
	p, err := path.Parse(text)
	if err != nil {
		return err
	}
	targets, err := s.core.Readable(ctx, convert.Texts[change.Target](names)...)
	if err != nil {
		return err
	}
	for _, name := range targets {
		target, err := s.core.Inventory.Current().Target(name)
		if err != nil {
			return err
		}
		pattern, err := target.Model.Pattern(p)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if err := visit(name, pattern); err != nil {
			return err
		}
	}
	return nil
}

// Blame implements api.ManagementServer.
func (s *Server) Blame(ctx context.Context, in *api.BlameRequest) (*api.BlameResponse, error) {
	targets, err := s.core.Readable(ctx, convert.Texts[change.Target](in.GetTargets())...)
	if err != nil {
		return nil, err
	}
	out := &api.BlameResponse{}
	for _, target := range targets {
		blamed, err := s.history.Blame(ctx, target, in.GetPath())
		if err != nil {
			return nil, err
		}
		values := s.valuesOf(target)
		for _, b := range blamed {
			out.Leaves = append(out.Leaves, values.blame(b))
		}
	}
	return out, nil
}

// Diff implements api.ManagementServer.
func (s *Server) Diff(ctx context.Context, in *api.DiffRequest) (*api.Diffs, error) {
	return s.diffsMessage(s.history.Diff(ctx, change.Index(in.GetFrom()), change.Index(in.GetTo()), convert.Texts[change.Target](in.GetTargets())...))
}

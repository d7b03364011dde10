// Package history reads the past from the store's versioned leaves and its log, and prunes it.
// Every read checks the targets that it touches against the caller in its context.
package history

import (
	"context"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Service is safe for concurrent use.
type Service struct{ core *service.Core }

// New returns the service.
func New(core *service.Core) *Service { return &Service{core: core} }

// Revision returns the revision that shows the network as a transaction left it; for zero, the latest.
func (s *Service) Revision(ctx context.Context, at change.Index) (revision rules.Revision, err error) {
	if at == 0 {
		_, revision, err = s.core.Store.Revisions(ctx)
		return revision, err
	}
	err = s.core.Store.Step(ctx, func(st *store.State) (err error) {
		revision, err = rules.RevisionAfter(st, at)
		return err
	})
	return revision, err
}

func (s *Service) revisions(ctx context.Context, a, b change.Index) (from, to rules.Revision, err error) {
	if from, err = s.Revision(ctx, a); err == nil {
		to, err = s.Revision(ctx, b)
	}
	return from, to, err
}

// Read returns a target's leaves at or beneath a canonical path, as they were at a revision, sorted.
// Like every read, it shows only what is in the target's scope now.
func (s *Service) Read(ctx context.Context, name change.Target, under leaf.Path, at rules.Revision) ([]leaf.Leaf, error) {
	return s.read(ctx, name, func() ([]leaf.Leaf, error) { return s.core.Store.Leaves(ctx, name, under, at) })
}

// Past is Read for a revision in the past, with all that has become baseline since beneath it.
func (s *Service) Past(ctx context.Context, name change.Target, under leaf.Path, at rules.Revision) ([]leaf.Leaf, error) {
	return s.read(ctx, name, func() ([]leaf.Leaf, error) { return s.core.Store.Past(ctx, name, under, at) })
}

func (s *Service) read(ctx context.Context, name change.Target, stored func() ([]leaf.Leaf, error)) ([]leaf.Leaf, error) {
	target, err := s.readable(ctx, name)
	if err != nil {
		return nil, err
	}
	leaves, err := stored()
	return target.Scope.Leaves(leaves), err
}

func (s *Service) readable(ctx context.Context, name change.Target) (*inventory.Target, error) {
	if err := auth.From(ctx).Require(auth.Read, name); err != nil {
		return nil, err
	}
	return s.core.Inventory.Current().Target(name)
}

// TargetDiff is how one target's configuration differs.
type TargetDiff struct {
	Target change.Target
	Diff   leaf.Diff
}

// Diff returns what leads from the network after transaction a to that after b, which may be the earlier one.
// Zero stands for now. It covers the named or selected targets, or all that the caller may read, and omits those that do not differ.
func (s *Service) Diff(ctx context.Context, a, b change.Index, targets ...change.Target) ([]TargetDiff, error) {
	targets, err := s.core.Readable(ctx, targets...)
	if err != nil {
		return nil, err
	}
	from, to, err := s.revisions(ctx, a, b)
	if err != nil {
		return nil, err
	}
	var diffs []TargetDiff
	for _, target := range targets {
		managed, err := s.readable(ctx, target)
		if err != nil {
			return nil, err
		}
		diff, err := s.core.Store.Changed(ctx, target, min(from, to), max(from, to))
		if err != nil {
			return nil, err
		}
		if diff = managed.Scope.Diff(diff); from > to {
			diff = diff.Invert()
		}
		if len(diff) > 0 {
			diffs = append(diffs, TargetDiff{Target: target, Diff: diff})
		}
	}
	return diffs, nil
}

// Blame is a leaf, and who last set it.
type Blame = store.Blame

// Blame returns the committed leaves that match a path, sorted. The path may have wildcards; the empty one is the root.
func (s *Service) Blame(ctx context.Context, name change.Target, pathText string) ([]Blame, error) {
	target, err := s.readable(ctx, name)
	if err != nil {
		return nil, err
	}
	p, err := path.Parse(pathText)
	if err != nil {
		return nil, err
	}
	pattern, err := target.Model.Pattern(p)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	all, err := s.core.Store.Blame(ctx, name, pattern.Prefix())
	if err != nil {
		return nil, err
	}
	all = slices.DeleteFunc(all, func(b Blame) bool { return !pattern.Matches(b.Path) || !target.Scope.Has(b.Path) })
	return all, s.owners(ctx, target, all)
}

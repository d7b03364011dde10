package candidate

import (
	"context"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
	"github.com/lockstep-config/lockstep/internal/service/history"
)

// Read returns the leaves at or beneath a canonical path, sorted: the snapshot's, with the candidate's own writes.
// It waits for no lock.
func (s *Service) Read(ctx context.Context, id string, target change.Target, under leaf.Path) (leaves []leaf.Leaf, err error) {
	err = s.reading(ctx, id, func(c *mvcc.Candidate) error {
		if leaves, err = history.New(s.core).Read(ctx, target, under, c.Snapshot); err != nil {
			return err
		}
		edits, err := s.core.Store.CandidateEdits(ctx, id, target, under)
		if len(edits) > 0 {
			leaves = edits.Apply(leaves)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return leaves, nil
}

// Diff returns what the candidate's writes do to its snapshot, for each target that they change.
func (s *Service) Diff(ctx context.Context, id string) (diffs []history.TargetDiff, err error) {
	err = s.reading(ctx, id, func(c *mvcc.Candidate) error {
		if err := auth.From(ctx).Require(auth.Read, c.Targets...); err != nil {
			return err
		}
		for _, target := range c.Targets {
			edits, err := s.core.Store.CandidateEdits(ctx, id, target, leaf.Root)
			if err != nil {
				return err
			}
			if len(edits) > 0 {
				diffs = append(diffs, history.TargetDiff{Target: target, Diff: edits})
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return diffs, nil
}

// reading runs read on a candidate that is unfinished before and after: its end removes its writes and frees its snapshot.
func (s *Service) reading(ctx context.Context, id string, read func(*mvcc.Candidate) error) error {
	c, err := s.use(ctx, id)
	if err != nil {
		return err
	}
	if err := c.Readable(); err != nil {
		return err
	}
	readErr := read(c)
	if c, err = s.use(ctx, id); err != nil {
		return err
	}
	if err := c.Readable(); err != nil {
		return err
	}
	return readErr
}

package planner

import (
	"context"
	"fmt"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
)

// Conflict fails with failure.Aborted if a commit after the snapshot wrote a path that overlaps one of those written.
// This is the write conflict of snapshot isolation.
func (p *Planner) Conflict(ctx context.Context, target change.Target, snapshot rules.Revision, written []leaf.Path) error {
	ours := leaf.NewPathSet(written)
	for c, err := range p.store.History(ctx, target, snapshot) {
		if err != nil {
			return err
		}
		if paths := overlapping(ours, c); len(paths) > 0 {
			winner := fmt.Sprintf("transaction %d", c.Index)
			if c.Index == 0 {
				winner = "the import of the device's own configuration"
			}
			return failure.Aborted.Errorf("write conflict: %s wrote %s after the snapshot was taken; begin a new candidate", winner, failure.Few(owner.Shown(paths)))
		}
	}
	return nil
}

// overlapping returns the paths of a commit that overlap a set of paths.
func overlapping(written leaf.PathSet, c store.Commit) []leaf.Path {
	var found []leaf.Path
	for _, e := range c.Diff {
		if written.Overlaps(e.Path) {
			found = append(found, e.Path)
		}
	}
	for _, claim := range c.Claims {
		if len(found) == 0 && written.Overlaps(claim.Path) {
			found = append(found, claim.Path)
		}
	}
	return found
}

// writtenBy returns what a diff writes. Creating or deleting a list entry writes all of it.
func writtenBy(diff leaf.Diff) []leaf.Path {
	written := make([]leaf.Path, len(diff))
	for n, e := range diff {
		written[n] = e.Path
		if entry, isKey := e.Path.Keyed(); isKey {
			written[n] = entry
		}
	}
	return written
}

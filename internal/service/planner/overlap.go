package planner

import (
	"context"
	"fmt"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Conflict fails with failure.Aborted if a commit after the snapshot wrote a path that overlaps one of scopes.
// This is the write conflict of snapshot isolation.
func (p *Planner) Conflict(ctx context.Context, target change.Target, snapshot rules.Revision, scopes []leaf.Path) error {
	ours := leaf.NewPathSet(scopes)
	for c, err := range p.store.History(ctx, target, snapshot) {
		if err != nil {
			return err
		}
		if paths := overlapping(ours, c); len(paths) > 0 {
			winner := fmt.Sprintf("transaction %d", c.Index)
			if c.Index == 0 {
				winner = "the import at first contact"
			}
			return failure.Aborted.Errorf("write conflict: %s wrote %s after the snapshot was taken; begin a new candidate", winner, namePaths(paths))
		}
	}
	return nil
}

// overlapping returns the paths of a commit that overlap a set of scopes.
func overlapping(scopes leaf.PathSet, c store.Commit) []leaf.Path {
	var found []leaf.Path
	for _, e := range c.Diff {
		if scopes.Overlaps(e.Path) {
			found = append(found, e.Path)
		}
	}
	for _, scope := range c.Scopes {
		if len(found) == 0 && scopes.Overlaps(scope) {
			found = append(found, scope)
		}
	}
	return found
}

// scopesOf returns what a diff writes. Creating or deleting a list entry writes all of it.
func scopesOf(diff leaf.Diff) []leaf.Path {
	scopes := make([]leaf.Path, len(diff))
	for n, e := range diff {
		scopes[n] = e.Path
		if p, err := path.Parse(string(e.Path)); err == nil && len(p) > 1 {
			if _, isKey := p[len(p)-2].Key(p[len(p)-1].Name); isKey {
				scopes[n] = leaf.Path(p[:len(p)-1].String())
			}
		}
	}
	return scopes
}

// namePaths names the first few paths.
func namePaths(paths []leaf.Path) string {
	const shown = 5
	var names []string
	for _, p := range paths[:min(len(paths), shown)] {
		names = append(names, string(p))
	}
	if len(paths) > shown {
		names = append(names, fmt.Sprintf("and %d more", len(paths)-shown))
	}
	return strings.Join(names, ", ")
}

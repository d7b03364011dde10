package store

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// glimpse is how many of a large diff's paths are looked up among the versions, before the diff itself is read.
const glimpse = 32

// Large reports whether it has more edits than are worth going through in passing.
func (p *Part) Large() bool { return p.Gist.Edits > largeDiff }

// Touches reports whether the part edits a leaf that matches. All that match lie at or beneath one path.
func (p *Part) Touches(ctx context.Context, under leaf.Path, matches func(leaf.Path) bool) (bool, error) {
	if p.Large() {
		if matches(p.Gist.Under) {
			return true, nil
		}
		var written []leaf.Path
		from, below := subtree(under)
		if err := p.store.read(ctx, "SELECT path FROM (SELECT path, revision, idx FROM versions WHERE target = ? AND path >= ? AND path < ? ORDER BY path LIMIT ?) x "+
			"WHERE revision = ? AND idx = ? LIMIT ?", row{string(p.Target), from, below, effort.Rows, int64(p.Revision), int64(p.Index), glimpse}, column(&written)); err != nil {
			return false, err
		} else if slices.ContainsFunc(written, matches) {
			return true, nil
		}
	}
	if err := effort.Spend(ctx, p.Gist.Edits); err != nil {
		return false, err
	}
	if err := p.Complete(ctx); err != nil {
		return false, err
	}
	for e, err := range unpack(p.Packed) {
		if err != nil || matches(e.Path) {
			return err == nil, err
		}
	}
	return false, nil
}

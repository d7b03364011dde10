package sieve

import (
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Update makes a later sieve from an earlier one and the commits between them. The two share the blocks that those leave alone.
type Update struct {
	earlier *Sieve
	// edited has the copies of the other blocks, by their place.
	edited map[int]*block
}

// Update begins one.
func (s *Sieve) Update() Update { return Update{earlier: s, edited: map[int]*block{}} }

// Add takes in a commit.
func (u Update) Add(at rules.Revision, diff leaf.Diff) {
	for _, e := range diff {
		n := u.earlier.find(e.Path)
		if u.edited[n] == nil {
			u.edited[n] = u.earlier.blocks[n].clone()
		}
		b := u.edited[n]
		if b.overgrown() {
			continue
		}
		if e.Old == leaf.Absent {
			b.addPath(e.Path, "")
		}
		b.addEdit(at, e, u.earlier.secrets.Secret(e.Path))
	}
}

// Finish returns the sieve at a revision, given every commit up to that. It reads the versions of the blocks that have grown too large.
func (u Update) Finish(at rules.Revision, versions Versions) (*Sieve, error) {
	s := u.earlier
	later := &Sieve{Revision: at, secrets: s.secrets, blocks: slices.Grow([]*block(nil), len(s.blocks))}
	for n, b := range s.blocks {
		switch edited := u.edited[n]; {
		case edited == nil:
			later.blocks = append(later.blocks, b)
		case edited.overgrown():
			pieces, err := cut(b.from, s.start(n+1), s.secrets, versions)
			if err != nil {
				return nil, err
			}
			later.blocks = append(later.blocks, pieces...)
		default:
			edited.settle(len(b.states))
			later.blocks = append(later.blocks, edited)
		}
	}
	return later, nil
}

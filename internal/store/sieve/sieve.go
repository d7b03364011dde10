// Package sieve summarizes the history of a target's leaves, a block of neighbours at a time, so that a read which wants few of them
// can pass over the rest. It may keep a block that has nothing wanted, and passes over one that has only if two 64-bit hashes collide.
package sieve

import (
	"cmp"
	"iter"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// A block is cut with blockLeaves paths, and cut again once it has grown to twice that.
const blockLeaves = 32

// Secrets tells the leaves whose values are left out, so that no search can learn of them from how long it takes. It is comparable.
type Secrets interface{ Secret(leaf.Path) bool }

// Versions calls each for every version of the leaves from one path and below another, by path and then by revision.
// A deleted leaf has an absent value.
type Versions func(from, below leaf.Path, each func(leaf.Leaf, rules.Revision)) error

// The bounds of all paths.
const first, last leaf.Path = "/", "0"

// Sieve is true of every revision up to its own that has not been pruned. It never changes, and is safe for concurrent use.
type Sieve struct {
	Revision rules.Revision
	secrets  Secrets
	// blocks is sorted, and leaves no gap between first and last.
	blocks []*block
}

// New returns the sieve of the versions up to a revision.
func New(at rules.Revision, secrets Secrets, versions Versions) (*Sieve, error) {
	blocks, err := cut(first, last, secrets, versions)
	return &Sieve{Revision: at, secrets: secrets, blocks: blocks}, err
}

func cut(from, below leaf.Path, secrets Secrets, versions Versions) ([]*block, error) {
	blocks := []*block{{from: from}}
	var before leaf.Leaf
	var secret bool
	err := versions(from, below, func(l leaf.Leaf, at rules.Revision) {
		b := blocks[len(blocks)-1]
		if l.Path != before.Path {
			if b.leaves == blockLeaves {
				b = &block{from: l.Path}
				blocks, before.Path = append(blocks, b), ""
			}
			b.addPath(l.Path, before.Path)
			before.Value, secret = leaf.Absent, secrets.Secret(l.Path)
		}
		b.addEdit(at, leaf.Edit{Path: l.Path, Old: before.Value, New: l.Value}, secret)
		before = l
	})
	for _, b := range blocks {
		b.settle(0)
	}
	return blocks, err
}

// Bytes is about the memory that it takes.
func (s *Sieve) Bytes() (bytes int) {
	for _, b := range s.blocks {
		bytes += b.bytes()
	}
	return bytes
}

// find returns the place of the block that a path belongs to.
func (s *Sieve) find(p leaf.Path) int {
	n, exact := slices.BinarySearchFunc(s.blocks, p, func(b *block, p leaf.Path) int { return cmp.Compare(b.from, p) })
	if exact {
		return n
	}
	return max(0, n-1)
}

// start returns where a block begins, and for one past them all where they end.
func (s *Sieve) start(n int) leaf.Path {
	if n == len(s.blocks) {
		return last
	}
	return s.blocks[n].from
}

// Stretch is the paths from one and below another.
type Stretch struct {
	From, Below leaf.Path
	// Leaves is about how many it has had.
	Leaves int
}

// Sift yields, in order, the stretches between two paths that may have a wanted leaf. Each is a block, or a part of one.
func (s *Sieve) Sift(from, below leaf.Path, wanted Test) iter.Seq[Stretch] {
	return func(yield func(Stretch) bool) {
		for n, end := s.find(from), s.find(below); n <= end && from < last; n++ {
			if b := s.blocks[n]; wanted(b) && !yield(Stretch{max(from, b.from), min(below, s.start(n+1)), b.leaves}) {
				return
			}
		}
	}
}

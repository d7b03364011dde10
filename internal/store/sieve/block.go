package sieve

import (
	"cmp"
	"hash/maphash"
	"slices"
	"sort"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

var seed = maphash.MakeSeed()

// block stands for the leaves from its path up to that of the next.
type block struct {
	from   leaf.Path
	leaves int
	// states is sorted by revision, once the block is settled.
	states []state
	// texts has the paths and values of all revisions.
	texts pieces
}

// state is what a block holds from a revision on. Its digest is the exclusive or of the hashes of the leaves, so it is zero for none.
// Until the block is settled, it is that of one edit.
type state struct {
	since  rules.Revision
	digest uint64
}

func (b *block) clone() *block {
	c := *b
	c.states = slices.Clone(b.states)
	return &c
}

func (b *block) overgrown() bool { return b.leaves >= 2*blockLeaves }

func (b *block) bytes() int {
	const fixed, eachState = pieceBits/8 + 64, 16
	return fixed + len(b.from) + eachState*cap(b.states)
}

// addPath counts a leaf. The block has the pieces of the known path already.
func (b *block) addPath(p, known leaf.Path) {
	text, knownText, shared := strings.ToLower(string(p)), strings.ToLower(string(known)), 0
	for shared < min(len(text), len(knownText)) && text[shared] == knownText[shared] {
		shared++
	}
	b.texts.add(text[max(0, shared-longestPiece+1):])
	b.leaves++
}

func (b *block) addEdit(at rules.Revision, e leaf.Edit, secret bool) {
	b.states = append(b.states, state{at, digestOf(e.Path, e.Old) ^ digestOf(e.Path, e.New)})
	if !secret {
		b.texts.add(strings.ToLower(string(e.New)))
	}
}

func digestOf(p leaf.Path, v leaf.Value) uint64 {
	if v == leaf.Absent {
		return 0
	}
	return maphash.Comparable(seed, leaf.Leaf{Path: p, Value: v})
}

// settle turns the edits, which follow so many states, into one state for each revision.
func (b *block) settle(settled int) {
	states, edits := b.states[:settled], b.states[settled:]
	slices.SortFunc(edits, func(x, y state) int { return cmp.Compare(x.since, y.since) })
	for _, e := range edits {
		if n := len(states) - 1; n >= 0 {
			if e.digest ^= states[n].digest; states[n].since == e.since {
				states = states[:n]
			}
		}
		states = append(states, e)
	}
	b.states = slices.Clone(states)
}

func (b *block) digest(at rules.Revision) uint64 {
	n := sort.Search(len(b.states), func(n int) bool { return b.states[n].since > at })
	if n == 0 {
		return 0
	}
	return b.states[n-1].digest
}

// Test reports whether a block may have what a read wants.
type Test func(*block) bool

// Holds wants the leaves at a revision that have a text, in either case, in their path or in a value that is no secret.
func Holds(at rules.Revision, text string) Test {
	wanted := slices.Compact(slices.Sorted(bitsOf(strings.ToLower(text))))
	return func(b *block) bool { return b.digest(at) != 0 && b.texts.has(wanted) }
}

// Differs wants the leaves that are not the same at two revisions.
func Differs(a, b rules.Revision) Test {
	return func(x *block) bool { return x.digest(a) != x.digest(b) }
}

package catalog

import (
	"context"
	"hash/maphash"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

var seed = maphash.MakeSeed()

// word is the hash of a node's name or of a key, in a path.
type word uint32

type wordSet map[word]bool

func (s wordSet) add(e path.Elem) {
	s[word(maphash.String(seed, e.Name))] = true
	for _, k := range e.Keys {
		s[word(maphash.Comparable(seed, k))] = true
	}
}

// Words is the names and keys in some paths. A transaction can match a pattern only if its edits have every word that the pattern needs.
type Words struct {
	sorted []word
	// hints has a bit for each word, which settles most comparisons.
	hints uint64
}

func (s wordSet) words() Words {
	w := Words{sorted: slices.Clone(slices.Sorted(maps.Keys(s)))}
	for _, one := range w.sorted {
		w.hints |= 1 << (one % 64)
	}
	return w
}

func (w Words) bytes() int { return 32 + 4*len(w.sorted) }

// coverOne reports whether w has all of one of the needs.
func (w Words) coverOne(needs []Words) bool {
	lacks := func(one word) bool {
		_, found := slices.BinarySearch(w.sorted, one)
		return !found
	}
	for _, need := range needs {
		if w.hints&need.hints == need.hints && w.hints != 0 && !slices.ContainsFunc(need.sorted, lacks) {
			return true
		}
	}
	return false
}

// Needs returns the words that every path has which matches a pattern.
func Needs(p schema.Pattern) Words { return needs(p.Root(), map[*schema.Selector]wordSet{}).words() }

// needs returns the words that every way from a selector to a match has.
func needs(s *schema.Selector, known map[*schema.Selector]wordSet) wordSet {
	common, done := known[s]
	if done || s.Final {
		return common
	}
	for n, next := range s.Next {
		way := wordSet{}
		way.add(path.Elem{Name: next.Node.PathName, Keys: next.Keys})
		if maps.Copy(way, needs(next, known)); n > 0 {
			maps.DeleteFunc(way, func(w word, _ bool) bool { return !common[w] })
		}
		common = way
	}
	known[s] = common
	return common
}

func (c *Catalog) readWords(ctx context.Context, of store.Stretch) ([]Words, error) {
	cards, at, set := make([]Words, of.Last-of.First+1), of.First, wordSet{}
	err := c.store.EditedPaths(ctx, of, func(i change.Index, edited leaf.Path) {
		if i != at {
			cards[at-of.First], at, set = set.words(), i, wordSet{}
		}
		elems, _ := path.Parse(string(edited)) // No pattern matches what is malformed.
		for _, e := range elems {
			set.add(e)
		}
	})
	cards[at-of.First] = set.words()
	return cards, err
}

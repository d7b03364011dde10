package catalog

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/memo"
	"github.com/lockstep-config/lockstep/internal/store"
)

// shelfSize is how many transactions are read and forgotten together.
const shelfSize = 256

// card is what the catalog keeps of one kind about one transaction.
type card interface{ bytes() int }

// shelf holds the cards of neighbours in the log, as far as that has got. It never changes.
type shelf[Card card] struct {
	cards []Card
	// open has the transactions that had not ended. A card holds while its transaction keeps this status.
	open map[change.Index]change.Status
}

// shelfStart returns the first index on the shelf that has this one.
func shelfStart(i change.Index) change.Index { return (i-1)/shelfSize*shelfSize + 1 }

// cardsFrom returns the cards of the shelf that starts at an index. It reads those that are missing or outdated.
func cardsFrom[Card card](ctx context.Context, c *Catalog, now store.Extent, first change.Index, read func(context.Context, store.Stretch) ([]Card, error)) ([]Card, error) {
	key := memo.Key{Question: fmt.Sprintf("%T %d", read, first), Version: now.Edition}
	s, _ := memo.Find[shelf[Card]](c.kept, key)
	due := s.due(now, first)
	if len(due) == 0 {
		return s.cards, nil
	}
	s = shelf[Card]{cards: slices.Clone(s.cards), open: maps.Clone(s.open)}
	if s.open == nil {
		s.open = map[change.Index]change.Status{}
	}
	for _, stretch := range due {
		cards, err := read(ctx, stretch)
		if err != nil {
			return nil, err
		}
		at := int(stretch.First - first)
		s.cards = slices.Replace(s.cards, at, min(at+len(cards), len(s.cards)), cards...)
		for i := stretch.First; i <= stretch.Last; i++ {
			if delete(s.open, i); now.Unfinished[i] != "" {
				s.open[i] = now.Unfinished[i]
			}
		}
	}
	bytes := entryBytes
	for _, card := range s.cards {
		bytes += card.bytes()
	}
	memo.Keep(c.kept, key, s, bytes)
	return s.cards, nil
}

// due returns the stretches that have to be read, in order. A search that has seen more of the log may have filled the shelf further.
func (s shelf[Card]) due(now store.Extent, first change.Index) (stretches []store.Stretch) {
	add := func(from, to change.Index) {
		if n := len(stretches) - 1; n >= 0 && stretches[n].Last+1 == from {
			stretches[n].Last = to
		} else {
			stretches = append(stretches, store.Stretch{First: from, Last: to})
		}
	}
	for _, i := range slices.Sorted(maps.Keys(s.open)) {
		if i <= now.Last && now.Unfinished[i] != s.open[i] {
			add(i, i)
		}
	}
	if from, to := first+change.Index(len(s.cards)), min(first+shelfSize-1, now.Last); from <= to {
		add(from, to)
	}
	return stretches
}

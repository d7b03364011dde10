// Package catalog keeps in memory what the log can be searched by: the targets, caller, status and paths of each transaction, as numbers.
// Going through a hundred thousand of those takes less than reading one page from the store.
// It reads a stretch of the log when a search first reaches that, and forgets what nobody uses.
package catalog

import (
	"sync"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/memo"
	"github.com/lockstep-config/lockstep/internal/store"
)

// The catalog takes up to keptBytes, of which a small transaction has about a hundred. What nobody uses goes after keptFor.
const keptBytes, keptFor = 128 << 20, 24 * time.Hour

const choiceBytes = 32 << 20

// Catalog is safe for concurrent use. It checks nothing against a caller.
type Catalog struct {
	store *store.Store
	kept  *memo.Memo
	// choices go sooner, since each holds on to an inventory.
	choices *memo.Memo

	mu sync.Mutex
	// names only grows, so a number keeps its meaning, and a copy of the slice stays true.
	names   []change.Target
	numbers map[change.Target]number
}

// number is a place in Catalog.names.
type number uint32

// New returns an empty catalog.
func New(st *store.Store) *Catalog {
	return &Catalog{store: st, kept: memo.New(keptBytes, keptFor), choices: memo.New(choiceBytes, time.Hour), numbers: map[change.Target]number{}}
}

// Group returns that of some targets, which are sorted.
func (c *Catalog) Group(targets []change.Target) Group {
	c.mu.Lock()
	defer c.mu.Unlock()
	group := make(Group, len(targets))
	for at, name := range targets {
		n, known := c.numbers[name]
		if !known {
			n = number(len(c.names))
			c.names, c.numbers[name] = append(c.names, name), n
		}
		group[at] = n
	}
	return group
}

func (c *Catalog) numbered() []change.Target {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.names
}

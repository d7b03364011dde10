package catalog

import (
	"slices"
	"sort"
	"sync"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/memo"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Choice is the targets that a role or a selector takes in. It judges each only once, and is safe for concurrent use.
type Choice struct {
	catalog *Catalog
	takes   func(change.Target) bool
	// Samples returns the first of the inventory's targets that it takes in, for each of their models.
	Samples func() []*inventory.Target

	mu sync.Mutex
	// verdicts is by number, and only grows.
	verdicts []bool
}

// Choose returns the choice that answers a question under an inventory. If it has none, pick returns the rule for it.
func (c *Catalog) Choose(inv *inventory.Inventory, question string, pick func() (func(change.Target) bool, error)) (*Choice, error) {
	const bytesPerTarget = 20 // The rule may hold a list of names.
	return memo.Remember(c.choices, memo.Key{Question: question, Version: inv}, func() (*Choice, int, error) {
		takes, err := pick()
		choice := &Choice{catalog: c, takes: takes, Samples: sync.OnceValue(func() []*inventory.Target { return samples(inv, takes) })}
		return choice, entryBytes + len(question) + bytesPerTarget*len(inv.Targets()), err
	})
}

func samples(inv *inventory.Inventory, takes func(change.Target) bool) (first []*inventory.Target) {
	seen := map[*schema.Model]bool{}
	for _, t := range inv.Targets() {
		if !seen[t.Model] && takes(t.Name) {
			first, seen[t.Model] = append(first, t), true
		}
	}
	return first
}

// judged returns the names and the verdicts of every number that has been given out.
func (c *Choice) judged() ([]change.Target, []bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	names := c.catalog.numbered()
	for _, name := range names[len(c.verdicts):] {
		c.verdicts = append(c.verdicts, c.takes(name))
	}
	return names, c.verdicts
}

func (g Group) meets(verdicts []bool) bool {
	return slices.ContainsFunc(g, func(n number) bool { return verdicts[n] })
}

// Count returns how many of a group's targets it takes in.
func (c *Choice) Count(g Group) (count int) {
	_, verdicts := c.judged()
	for _, n := range g {
		if verdicts[n] {
			count++
		}
	}
	return count
}

// Names returns, sorted, up to limit of those targets, from a name on.
func (c *Choice) Names(g Group, from change.Target, limit int) (chosen []change.Target) {
	names, verdicts := c.judged()
	for g = g[sort.Search(len(g), func(at int) bool { return names[g[at]] >= from }):]; len(g) > 0 && len(chosen) < limit; g = g[1:] {
		if verdicts[g[0]] {
			chosen = append(chosen, names[g[0]])
		}
	}
	return chosen
}

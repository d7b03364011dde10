package verify

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/trace"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
)

// ownership checks who owns what on a target against its committed configuration. One read gives both.
func (v *verifier) ownership(ctx context.Context, target *inventory.Target) (violations []Violation, err error) {
	blamed, err := v.Store.Blame(ctx, target.Name, leaf.Root)
	if err != nil || len(blamed) == 0 || !blamed[0].Path.Internal() {
		return nil, err
	}
	leaves, authors := make([]leaf.Leaf, len(blamed)), make(map[leaf.Path]change.Index, len(blamed))
	for n, b := range blamed {
		leaves[n], authors[b.Path] = b.Leaf, b.Index
	}
	config, _ := target.Scope.Tree(leaves)
	ledger := owner.NewLedger(target.Model, leaves)
	faults := ledger.Check(config, func(p leaf.Path) bool {
		if authors[p] == 0 || err != nil || !target.Scope.Has(p) {
			return false
		}
		author, unread := v.Store.Entry(ctx, authors[p])
		err = unread
		return author.Kind == change.KindIntent
	})
	digests := ledger.Digests()
	for _, name := range slices.Sorted(maps.Keys(digests)) {
		if v.defined[digests[name]] {
			continue
		}
		if _, err := v.Store.Definition(ctx, digests[name]); failure.NotFound.Is(err) {
			faults = append(faults, fmt.Sprintf("the definition of intent %s is missing", name))
		} else if err != nil {
			return nil, err
		} else {
			v.defined[digests[name]] = true
		}
	}
	for _, text := range faults {
		violations = append(violations, Violation{Invariant: trace.Consistency, Target: target.Name, Text: text})
	}
	return violations, err
}

package planner

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/render"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Intents is what a submission does with intents.
type Intents struct {
	applied []*render.Intent
	digests []string
	leaving []owner.Move
}

// IntentsOf prepares those of a submission.
func IntentsOf(sub store.Submission) (all Intents) {
	for _, d := range sub.Intents {
		all.applied, all.digests = append(all.applied, render.New(d.Intent, sub.Selected)), append(all.digests, d.Digest())
	}
	for n, name := range slices.Concat(sub.Deleted, sub.Request.ReleaseIntents) {
		all.leaving = append(all.leaving, owner.Move{Intent: name, Release: n >= len(sub.Deleted)})
	}
	return all
}

// Moves returns what happens to the intents on one target.
func (all Intents) Moves(target *inventory.Target, ledger *owner.Ledger) ([]owner.Move, error) {
	moves := slices.Clone(all.leaving)
	for n, in := range all.applied {
		had := ledger.Holding(in.Name)
		h, err := in.For(target, had)
		if err != nil {
			return nil, err
		}
		for _, l := range h.Leaves() {
			if target.Scope.Ignores(l.Path) {
				return nil, fmt.Errorf("intent %s: %w", in.Name, isIgnored(l.Path))
			}
		}
		if h != nil || had != nil {
			moves = append(moves, owner.Move{Intent: in.Name, Holding: h, Digest: all.digests[n]})
		}
	}
	return moves, nil
}

// intend claims nothing beyond its diff, so a device gets nothing for an intent that has not changed.
func (p *planning) intend(ctx context.Context, target *inventory.Target) (Result, error) {
	r := Result{Checked: rules.Checked{Target: target.Name, Scope: target.Scope.ID()}}
	var outcome owner.Outcome
	var warnings []string
	if err := p.trees.use(ctx, target, p.records[target.Name], func(config *tree.Tree, ledger *owner.Ledger, at rules.Revision) error {
		moves, err := p.intents.Moves(target, ledger)
		if err != nil {
			return err
		}
		for _, m := range moves {
			if err := p.count(len(m.Holding.Leaves())); err != nil {
				return err
			}
		}
		outcome, err = ledger.Settle(config, moves, false)
		r.Base, warnings = at, config.Tolerated()
		return err
	}); err != nil {
		return r, err
	}
	r.Diff, r.Written = outcome.Diff, writtenBy(owner.Config(outcome.Diff))
	for _, intent := range slices.Sorted(maps.Keys(outcome.PutBack)) {
		lines, err := p.putBack(ctx, target.Name, intent, outcome.PutBack[intent])
		if err != nil {
			return r, err
		}
		warnings = append(warnings, lines...)
	}
	r.Warning = strings.Join(warnings, "\n")
	return r, refuseIgnored(target, r.Written)
}

// putBack returns a line for each transaction whose changes an intent undoes.
func (p *planning) putBack(ctx context.Context, target change.Target, intent string, paths []leaf.Path) (lines []string, err error) {
	altered := map[store.Author][]leaf.Path{}
	for _, at := range paths {
		author, err := p.store.Author(ctx, target, at)
		if err != nil {
			return nil, err
		}
		altered[author] = append(altered[author], at)
	}
	for author, paths := range altered {
		lines = append(lines, fmt.Sprintf("intent %s puts back %s, changed by %s", intent, failure.Few(paths), author))
	}
	slices.Sort(lines)
	return lines, nil
}

// warnings returns what there is to say about a plain diff that the tree has just accepted.
func warnings(config *tree.Tree, ledger *owner.Ledger, diff leaf.Diff) string {
	return strings.Join(append(config.Tolerated(), overriding(config, ledger, diff)...), "\n")
}

func overriding(config *tree.Tree, ledger *owner.Ledger, diff leaf.Diff) (lines []string) {
	overridden := ledger.Overrides(config, diff)
	for _, intent := range slices.Sorted(maps.Keys(overridden)) {
		lines = append(lines, fmt.Sprintf("intent %s owns %s; this overrides it until its next apply", intent, failure.Few(overridden[intent])))
	}
	return lines
}

package cli

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/render"
	"github.com/lockstep-config/lockstep/internal/inventory/scope"
	"github.com/lockstep-config/lockstep/internal/service/planner"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// rehearsal is the configuration that the files so far have built.
type rehearsal struct {
	inventory *inventory.Inventory
	partial   bool
	trees     map[change.Target]*tree.Tree
}

// brokenRule is an error that the rest of a device's configuration might cure.
type brokenRule struct{ error }

func (e brokenRule) Unwrap() error { return e.error }

// mostInvalidTargets bounds the targets whose errors are reported together.
const mostInvalidTargets = 10

func (r rehearsal) apply(request change.Request) (targets int, warnings []string, err error) {
	sub, err := r.resolve(request)
	if err != nil {
		return 0, nil, err
	}
	changes, intents := sub.Changes(), planner.IntentsOf(sub)
	var refused []error
	var hint error
	for _, name := range sub.Targets {
		tolerated, err := r.on(name, func(target *inventory.Target, config *tree.Tree) (leaf.Diff, error) {
			if request.Kind() == change.KindIntent {
				return r.intend(target, config, intents)
			}
			return r.change(config, changes[name])
		})
		for _, text := range tolerated {
			warnings = append(warnings, fmt.Sprintf("%s: %s", name, text))
		}
		if err != nil && len(refused) < mostInvalidTargets {
			if _, is := errors.AsType[brokenRule](err); is {
				hint = errors.New("the check starts from an empty configuration; give what the devices hold as an earlier -f, or use --partial")
			}
			kind, _ := failure.KindOf(err)
			refused = append(refused, kind.Errorf("%s: %s", name, strings.ReplaceAll(err.Error(), "\n", "\n"+string(name)+": ")))
		}
	}
	return len(sub.Targets), warnings, errors.Join(append(refused, hint)...)
}

// resolve finds a request's targets. Without an inventory of targets, a selector is taken for one more target.
func (r rehearsal) resolve(request change.Request) (sub store.Submission, err error) {
	if request.Kind() != change.KindChange && len(request.Intents) == 0 {
		return sub, fmt.Errorf(`only a server can check %s; use "lockstep apply --dry-run"`, request.Kind().Noun())
	}
	sub = store.Submission{Request: request, Selected: render.Selected{}}
	names := slices.Sorted(maps.Keys(request.Changes))
	for _, in := range request.Intents {
		sub.Intents, names = append(sub.Intents, store.Definition{Intent: in}), append(names, in.Named()...)
	}
	for _, name := range names {
		matches := []change.Target{name}
		if len(r.inventory.Targets()) > 0 {
			if matches, err = r.inventory.SelectAmong(name, func(change.Target) bool { return true }); err != nil {
				return sub, err
			}
		}
		if sub.Targets = append(sub.Targets, matches...); name.IsSelector() || len(request.Intents) > 0 {
			sub.Selected[name] = matches
		}
	}
	sub.Targets = slices.Compact(slices.Sorted(slices.Values(sub.Targets)))
	return sub, nil
}

// on makes a diff part of a target's configuration, and returns the broken rules that its model only warns of.
func (r rehearsal) on(name change.Target, try func(*inventory.Target, *tree.Tree) (leaf.Diff, error)) (tolerated []string, err error) {
	target, err := r.inventory.Target(name)
	if err != nil {
		model, err := onlyModel(r.inventory)
		if err != nil {
			return nil, failure.Invalid.Errorf("%w", err)
		}
		target = &inventory.Target{Name: name, Model: model, Scope: scope.Of(model)}
	}
	if r.trees[name] == nil {
		r.trees[name] = tree.New(target.Model)
	}
	diff, err := try(target, r.trees[name])
	if err != nil {
		return nil, err
	}
	r.trees[name].Patch(diff)
	return r.trees[name].Tolerated(), nil
}

func (r rehearsal) change(config *tree.Tree, c change.Change) (leaf.Diff, error) {
	plan, err := tree.Compile(config.Model(), c)
	if err != nil || r.partial {
		return nil, err
	}
	diff, err := config.Try(plan)
	if err != nil {
		return nil, brokenRule{err}
	}
	return diff, nil
}

func (r rehearsal) intend(target *inventory.Target, config *tree.Tree, intents planner.Intents) (leaf.Diff, error) {
	ledger := owner.NewLedger(target.Model, nil)
	moves, err := intents.Moves(target, ledger)
	if err != nil {
		return nil, err
	}
	outcome, err := ledger.Settle(config, moves, r.partial)
	if failure.Invalid.Is(err) {
		return nil, brokenRule{err}
	}
	return owner.Config(outcome.Diff), err
}

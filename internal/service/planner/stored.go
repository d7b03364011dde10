package planner

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/render"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Stored is an intent that is in force on some target of the inventory.
type Stored struct {
	// Definition is the one that was put in force last. Index is the transaction that did so.
	store.Definition
	Index    change.Index
	Versions []store.Version
}

// Stored returns the intent with this name, or failure.NotFound.
func (p *Planner) Stored(ctx context.Context, name string) (s Stored, err error) {
	if s.Versions, err = p.store.Versions(ctx, name); err != nil {
		return s, err
	}
	inv := p.inventory.Current()
	for n, v := range s.Versions {
		s.Versions[n].Targets = slices.DeleteFunc(v.Targets, func(name change.Target) bool { return !inv.Has(name) })
	}
	if s.Versions = slices.DeleteFunc(s.Versions, func(v store.Version) bool { return len(v.Targets) == 0 }); len(s.Versions) == 0 {
		return s, NoIntent(name)
	}
	latest := slices.MaxFunc(s.Versions, func(a, b store.Version) int { return cmp.Compare(a.Index, b.Index) })
	s.Index = latest.Index
	s.Definition, err = p.store.Definition(ctx, latest.Digest)
	return s, err
}

// NoIntent returns the error for an unknown intent.
func NoIntent(name string) error {
	return failure.NotFound.Errorf(`there is no intent %.120q; "lockstep intent list" lists them`, name)
}

// resolving finds the intents and the targets of one request.
type resolving struct {
	*Planner
	inv     *inventory.Inventory
	sub     *store.Submission
	targets map[change.Target]bool
	seen    map[string]bool
}

// resolveIntents gives a submission every target that one of its intents matches or is in force on.
func (p *Planner) resolveIntents(ctx context.Context, inv *inventory.Inventory, sub *store.Submission) (err error) {
	r := resolving{Planner: p, inv: inv, sub: sub, targets: map[change.Target]bool{}, seen: map[string]bool{}}
	if _, sub.Resolved, err = p.store.Revisions(ctx); err != nil {
		return err
	}
	sub.Selected = render.Selected{}
	if err := r.named(ctx); err != nil {
		return err
	}
	if err := r.others(ctx); err != nil {
		return err
	}
	for _, matches := range sub.Selected {
		for _, name := range matches {
			r.targets[name] = true
		}
	}
	if only := sub.Request.Targets; only != nil {
		if only, _, err = selectAll(inv, only); err != nil {
			return err
		}
		maps.DeleteFunc(r.targets, func(name change.Target, _ bool) bool {
			_, chosen := slices.BinarySearch(only, name)
			if !chosen && len(sub.Request.Intents) > 0 {
				sub.Deferred = append(sub.Deferred, name)
			}
			return !chosen
		})
	}
	slices.Sort(sub.Deferred)
	if sub.Targets = slices.Sorted(maps.Keys(r.targets)); len(sub.Targets) == 0 {
		return failure.NotFound.Errorf(`no intent concerns these targets; "lockstep intent list" lists the intents`)
	}
	return nil
}

// named deals with the intents that the request spells out.
func (r *resolving) named(ctx context.Context) error {
	request := r.sub.Request
	for _, in := range request.Intents {
		stored, err := r.Stored(ctx, in.Name)
		if err != nil && !failure.NotFound.Is(err) {
			return err
		}
		if request.Source != "" && stored.Source != "" && request.Source != stored.Source {
			return failure.Precondition.Errorf("intent %s came from the source %q, not %q; give yours another name, or first run %s",
				in.Name, stored.Source, request.Source, failure.Command("intent release", in.Name))
		}
		stored.Definition = store.Definition{Intent: in, Source: cmp.Or(request.Source, stored.Source)}
		r.apply(stored)
	}
	for _, name := range slices.Concat(request.DeleteIntents, request.ReleaseIntents, request.SyncIntents) {
		if name == change.AllIntents {
			continue
		}
		stored, err := r.Stored(ctx, name)
		if err != nil {
			return err
		}
		if slices.Contains(request.SyncIntents, name) {
			r.apply(stored)
		} else {
			r.involve(stored)
		}
	}
	r.sub.Deleted = slices.Clone(request.DeleteIntents)
	return nil
}

// others deals with the stored intents that the request prunes, or syncs without naming them.
func (r *resolving) others(ctx context.Context) error {
	request := r.sub.Request
	all := slices.Contains(request.SyncIntents, change.AllIntents)
	if !all && !request.Prune {
		return nil
	}
	names, err := r.store.IntentNames(ctx)
	if err != nil {
		return err
	}
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return r.seen[name] }) {
		switch stored, err := r.Stored(ctx, name); {
		case failure.NotFound.Is(err): // Only targets that have left the inventory have it.
		case err != nil:
			return err
		case request.Prune && stored.Source == request.Source:
			r.sub.Deleted = append(r.sub.Deleted, name)
			r.involve(stored)
		case all:
			r.apply(stored)
		}
	}
	return nil
}

func (r *resolving) apply(s Stored) {
	r.sub.Intents = append(r.sub.Intents, s.Definition)
	render.Select(r.sub.Selected, r.inv, s.Intent)
	r.involve(s)
}

func (r *resolving) involve(s Stored) {
	r.seen[s.Name] = true
	for _, v := range s.Versions {
		for _, name := range v.Targets {
			r.targets[name] = true
		}
	}
}

// overtaken refuses a submission whose intents another transaction has changed since it was resolved, in a way that
// it cannot follow: it would sync an older definition, or miss a target.
func (p *Planner) overtaken(ctx context.Context, sub store.Submission) error {
	names, given := slices.Concat(sub.Deleted, sub.Request.ReleaseIntents), len(sub.Request.Intents)
	for _, d := range sub.Intents[:given] {
		names = append(names, d.Name)
	}
	changed := func(name string) error {
		return failure.Aborted.Errorf("another transaction changed intent %s while this one waited; try again", name)
	}
	for _, name := range names {
		moved, err := p.store.IntentMoved(ctx, name, sub.Resolved)
		if err != nil {
			return err
		}
		for _, target := range moved {
			if _, ours := slices.BinarySearch(sub.Targets, target); !ours && sub.Request.Targets == nil {
				return changed(name)
			}
		}
	}
	for _, d := range sub.Intents[given:] {
		if moved, err := p.store.IntentMoved(ctx, d.Name, sub.Resolved); err != nil {
			return err
		} else if len(moved) == 0 {
			continue
		}
		if now, err := p.Stored(ctx, d.Name); err != nil && !failure.NotFound.Is(err) {
			return err
		} else if now.Digest() != d.Digest() {
			return changed(d.Name)
		}
	}
	return nil
}

package history

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/catalog"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// search is a query resolved for one caller.
type search struct {
	store     *store.Store
	inventory *inventory.Inventory
	censor    service.Censor
	// filter is what the store's indexes can decide, and wanted what the catalog can narrow down.
	filter store.Filter
	wanted catalog.Search
	// selected is set when an entry must have one of the targets of wanted.Among, and neither the filter nor the censor sees to that.
	selected bool
	// patterns is set when the query has a path, for each model that has that.
	patterns map[*schema.Model]schema.Pattern
}

func (s *Service) search(ctx context.Context, q Query) (r *search, err error) {
	if err := q.check(); err != nil {
		return nil, err
	}
	r = &search{
		store: s.core.Store, inventory: s.core.Inventory.Current(), censor: s.core.Censor(ctx), selected: q.Target.IsSelector() || q.Path != "",
		filter: store.Filter{Caller: q.Caller, Status: q.Status, Since: storable(q.Since), Until: storable(q.Until), Brief: q.Brief},
		wanted: catalog.Search{Catalog: s.core.Catalog, Caller: q.Caller, Status: q.Status},
	}
	if !q.Target.IsSelector() {
		r.filter.Target = q.Target
	}
	if q.Target != "" || q.Path != "" {
		r.wanted.Among, err = s.choose(ctx, r.inventory, q)
	} else if !auth.From(ctx).CanRead("*") {
		r.wanted.Among = r.censor.Readable()
	}
	if err == nil && q.Path != "" {
		err = r.resolve(q.Path)
	}
	return r, err
}

// choose returns the targets that a query is for, as far as the caller may read them.
func (s *Service) choose(ctx context.Context, inv *inventory.Inventory, q Query) (*catalog.Choice, error) {
	selector := cmp.Or(q.Target, "*")
	readable := func() ([]change.Target, error) { return s.core.Readable(ctx, selector) }
	if !selector.IsSelector() {
		_, err := readable()
		if failure.NotFound.Is(err) && q.Path == "" {
			err = s.removed(ctx, selector, err)
		}
		if err != nil {
			return nil, err
		}
		readable = func() ([]change.Target, error) { return []change.Target{selector}, nil }
	}
	return s.core.Catalog.Choose(inv, fmt.Sprintf("%s selects %q", auth.From(ctx).Rights(), selector), func() (func(change.Target) bool, error) {
		names, err := readable()
		return func(name change.Target) bool {
			_, found := slices.BinarySearch(names, name)
			return found
		}, err
	})
}

// removed returns nil if the store still knows a target that the inventory does not, and otherwise why it is unknown.
func (s *Service) removed(ctx context.Context, name change.Target, unknown error) error {
	return s.core.Store.Step(ctx, func(st *store.State) error {
		switch t := st.Target(name); {
		case t.Known():
			return nil
		case t.RenamedTo != "" && auth.From(ctx).CanRead(t.RenamedTo):
			return failure.NotFound.Errorf("%s was renamed to %s, which has its history", name, t.RenamedTo)
		}
		return unknown
	})
}

// resolve finds a path in the model of each chosen target. It is an error only if none has it.
func (r *search) resolve(text string) error {
	p, err := path.Parse(text)
	if err != nil {
		return err
	}
	r.patterns = map[*schema.Model]schema.Pattern{}
	var missing error
	for _, t := range r.wanted.Among.Samples() {
		if pattern, err := t.Model.Pattern(p); err == nil {
			r.patterns[t.Model], r.wanted.Needs = pattern, append(r.wanted.Needs, catalog.Needs(pattern))
		} else if missing == nil {
			missing = fmt.Errorf("%s: %w", t.Name, err)
		}
	}
	if len(r.patterns) > 0 {
		return nil
	}
	return missing
}

// admit redacts an entry that has passed the filter, and reports whether it passes the rest of the query.
func (r *search) admit(ctx context.Context, e store.Entry) (store.Entry, bool, error) {
	if r.selected {
		group, err := r.wanted.Of(ctx, e)
		ok := err == nil && r.wanted.Among.Count(group) > 0
		if ok && r.patterns != nil {
			ok, err = r.touches(ctx, e.Index, group)
		}
		if !ok {
			return e, false, err
		}
	}
	return r.censor.Entry(ctx, e)
}

// fewParts is how many of a transaction's diffs are read together. Where that is not all, or one is large, the catalog is asked before the rest.
const fewParts = 10

// touches reports whether a transaction has changed a leaf that matches the path, on one of the chosen targets.
func (r *search) touches(ctx context.Context, i change.Index, group catalog.Group) (bool, error) {
	horizon, _, err := r.store.Revisions(ctx)
	for from, asked := change.Target(""), false; err == nil; {
		names := r.wanted.Among.Names(group, from, fewParts)
		var parts []*store.Part
		if parts, err = r.store.Parts(ctx, i, names); err != nil {
			break
		}
		if !asked && (from != "" || slices.ContainsFunc(parts, (*store.Part).Large)) {
			if may, err := r.wanted.MayTouch(ctx, i); !may || err != nil {
				return false, err
			}
			asked = true
		}
		for _, part := range parts {
			if touched, err := r.touchedBy(ctx, part, horizon); touched || err != nil {
				return touched, err
			}
		}
		if len(names) < fewParts {
			break
		}
		from, err = names[len(names)-1]+"\x00", effort.Spend(ctx, entryRows*len(parts))
	}
	return false, err
}

func (r *search) touchedBy(ctx context.Context, part *store.Part, horizon rules.Revision) (bool, error) {
	target, err := r.inventory.Target(part.Target)
	if err == nil && part.Revision > horizon {
		if pattern, modelled := r.patterns[target.Model]; modelled {
			return part.Touches(ctx, pattern.Prefix(), pattern.Matches)
		}
	}
	return false, nil
}

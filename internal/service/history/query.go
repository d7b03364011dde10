package history

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Query chooses transactions. A zero field does not filter.
type Query struct {
	// Target is a name or a selector.
	Target change.Target
	// Path keeps the transactions that changed a leaf at or beneath it. It may have wildcards.
	// It finds nothing past the retention horizon.
	Path   string
	Caller string
	Status change.Status
	// Since is included and Until is not. They are compared with the time at which a transaction was logged.
	Since, Until time.Time

	// Before and Limit choose a page of Log: up to Limit transactions with an index under Before.
	Before change.Index
	Limit  int
	// Brief, if set, lets an entry name only so many of its targets.
	Brief int
}

func (q Query) check() error {
	statuses := []change.Status{change.Pending, change.Validated, change.Committed, change.Unconfirmed, change.Applied, change.Failed, change.Aborted}
	switch text := q.Caller + " " + q.Path; {
	case q.Status != "" && !slices.Contains(statuses, q.Status):
		return failure.Invalid.Errorf("unknown status %.40q; use one of %v", q.Status, statuses)
	case q.Limit < 0:
		return failure.Invalid.Errorf("the limit is negative")
	case !utf8.ValidString(text) || strings.Contains(text, "\x00"):
		return failure.Invalid.Errorf("a user and a path are UTF-8 without NUL")
	}
	return nil
}

// search is a query resolved for one caller.
type search struct {
	store  *store.Store
	censor service.Censor
	// filter is what the store can decide, apart from the path.
	filter store.Filter
	// selected is set, and sorted, when the query has a selector.
	selected []change.Target
	// patterns is set when it has a path, for each target whose model has that.
	patterns map[change.Target]schema.Pattern
}

func (s *Service) search(ctx context.Context, q Query) (*search, error) {
	if err := q.check(); err != nil {
		return nil, err
	}
	r := &search{store: s.core.Store, censor: s.core.Censor(ctx), filter: store.Filter{Caller: q.Caller, Status: q.Status, Since: storable(q.Since), Until: storable(q.Until)}}
	if !q.Target.IsSelector() {
		r.filter.Brief = r.censor.Brief(q.Brief)
	}
	if q.Target == "" && q.Path == "" {
		return r, nil
	}
	if q.Target == "" || q.Target.IsSelector() {
		if err := effort.Spend(ctx, len(s.core.Inventory.Current().Targets())); err != nil {
			return nil, err
		}
	}
	targets, err := s.core.Readable(ctx, cmp.Or(q.Target, "*"))
	if failure.NotFound.Is(err) && !q.Target.IsSelector() && q.Target != "" && q.Path == "" {
		err = s.removed(ctx, q.Target, err)
	}
	if err != nil {
		return nil, err
	}
	if q.Target.IsSelector() {
		r.selected = append([]change.Target{}, targets...)
	} else {
		r.filter.Target = q.Target
	}
	if q.Path != "" {
		r.patterns, err = s.patterns(targets, q.Path)
	}
	return r, err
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

// storable moves a time into the range of the store's nanoseconds.
func storable(t time.Time) time.Time {
	if t.IsZero() {
		return t
	}
	return time.Unix(0, 0).Add(t.Sub(time.Unix(0, 0))) // Sub saturates.
}

// patterns resolves a path in each target's model. It is an error only if none has it.
func (s *Service) patterns(targets []change.Target, text string) (map[change.Target]schema.Pattern, error) {
	p, err := path.Parse(text)
	if err != nil {
		return nil, err
	}
	inv, patterns := s.core.Inventory.Current(), map[change.Target]schema.Pattern{}
	var missing error
	for _, name := range targets {
		target, err := inv.Target(name)
		if err != nil {
			return nil, err
		}
		if pattern, err := target.Model.Pattern(p); err == nil {
			patterns[name] = pattern
		} else if missing == nil {
			missing = fmt.Errorf("%s: %w", name, err)
		}
	}
	if len(patterns) > 0 {
		return patterns, nil
	}
	return patterns, missing
}

// focus has the store look only where the query can match: at its path, or at the targets that it selects or the caller may read.
func (r *search) focus(ctx context.Context, f store.Filter) (store.Filter, error) {
	switch caller := auth.From(ctx); {
	case r.patterns != nil:
		f.Paths = make(map[change.Target]leaf.Path, len(r.patterns))
		for target, pattern := range r.patterns {
			f.Paths[target] = pattern.Prefix()
		}
	case r.selected != nil:
		f.Among = r.selected
	case f.Target == "" && !caller.CanRead("*"):
		known, err := r.store.Targets(ctx)
		f.Among, f.OrBy = []change.Target{}, caller.Name
		for _, t := range known {
			if caller.CanRead(t.Name) {
				f.Among = append(f.Among, t.Name)
			}
		}
		return f, err
	}
	return f, nil
}

// admit redacts an entry that has passed the filter, and reports whether it passes the rest of the query.
func (r *search) admit(ctx context.Context, e store.Entry) (store.Entry, bool, error) {
	e, ok := r.censor.Entry(e)
	if ok && r.selected != nil {
		ok = slices.ContainsFunc(e.Targets, func(t change.Target) bool {
			_, found := slices.BinarySearch(r.selected, t)
			return found
		})
	}
	if !ok || r.patterns == nil {
		return e, ok, nil
	}
	ok, err := r.touches(ctx, e.Index)
	return e, ok, err
}

// touches reports whether a transaction has changed a leaf that matches the path. It reads a large diff only if its gist leaves that open.
func (r *search) touches(ctx context.Context, i change.Index) (touched bool, _ error) {
	diffs := map[change.Target]leaf.Diff{}
	if err := r.store.Step(ctx, func(st *store.State) error {
		proposals := []*rules.Proposal{}
		if r.filter.Target == "" {
			proposals = st.Proposals(i)
		} else if p := st.Proposal(i, r.filter.Target); p != nil {
			proposals = append(proposals, p)
		}
		for _, p := range proposals {
			pattern, wanted := r.patterns[p.Target]
			switch under, large := p.Gist.Under, p.Gist.Edits > 0; {
			case !wanted || p.Revision <= st.Horizon():
			case large && pattern.Matches(under):
				touched = true
				return nil
			case !large || under.Overlaps(pattern.Prefix()):
				if err := effort.Spend(ctx, p.Gist.Edits); err != nil {
					return err
				}
				diffs[p.Target] = st.Diff(p)
			}
		}
		return nil
	}); err != nil || touched {
		return touched, err
	}
	for target, diff := range diffs {
		if slices.ContainsFunc(diff, func(edit leaf.Edit) bool { return r.patterns[target].Matches(edit.Path) }) {
			return true, nil
		}
	}
	return false, nil
}

// maxIndex is the largest index that the store can compare with.
const maxIndex = change.Index(math.MaxInt64)

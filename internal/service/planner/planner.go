// Package planner works out what a request does: which targets it names, and for each the diff that its model accepts.
// It writes nothing, so the Validate phase and a dry run share it.
package planner

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device/master"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Planner is safe for concurrent use.
type Planner struct {
	store     *store.Store
	inventory *inventory.Live
	fleet     *master.Fleet
	trees     *Trees
}

// New returns a planner.
func New(st *store.Store, inv *inventory.Live, fleet *master.Fleet, trees *Trees) *Planner {
	return &Planner{store: st, inventory: inv, fleet: fleet, trees: trees}
}

// Result is what a request does to one target.
type Result struct {
	rules.Checked
	// Scopes is what it writes, whether or not that changes anything.
	Scopes []leaf.Path
}

// writtenOrRemoved adds to the scopes what goes as a side effect, as the other cases of a choice do.
func (r Result) writtenOrRemoved() []leaf.Path {
	paths := slices.Clone(r.Scopes)
	for _, e := range r.Diff {
		if e.New == leaf.Absent {
			paths = append(paths, e.Path)
		}
	}
	return paths
}

// maxFailedTargets bounds the targets whose errors are reported together.
const maxFailedTargets = 10

// Plan returns one result for each of a submission's targets, on top of what is committed now,
// or why the request is refused. An error is the store's or the context's, and passes.
// A rollback and a sync bring no diffs of their own, and have no results.
func (p *Planner) Plan(ctx context.Context, sub store.Submission) ([]Result, *rules.Failure, error) {
	kind := sub.Request.Kind()
	if kind == change.KindRollback && sub.Request.NoOverwrite {
		refused, err := p.untouchedSince(ctx, sub)
		return nil, refused, err
	}
	if kind == change.KindRollback || kind == change.KindSync {
		return nil, nil, nil
	}
	run := &planning{Planner: p, sub: sub, inv: p.inventory.Current(), changes: sub.Changes()}
	if err := p.store.Step(ctx, func(st *store.State) error {
		run.revisions = make(map[change.Target]rules.Revision, len(sub.Targets))
		for _, name := range sub.Targets {
			run.revisions[name] = st.Target(name).Revision
		}
		return nil
	}); err != nil {
		return nil, nil, err
	}
	results := make([]Result, 0, len(sub.Targets))
	var refused refusals
	for _, name := range sub.Targets {
		result, err := run.target(ctx, name)
		if err == nil {
			results = append(results, result)
			continue
		}
		if passes(ctx, err) {
			return nil, nil, err
		}
		if refused = append(refused, refusal{name, err}); len(refused) == maxFailedTargets || failure.OverLimit.Is(err) {
			break
		}
	}
	if len(refused) > 0 {
		return nil, refused.failure(sub.Inline), nil
	}
	return results, nil, nil
}

// passes reports whether err is the store's or the context's, and so no verdict on the request.
func passes(ctx context.Context, err error) bool {
	_, definite := failure.KindOf(err)
	return !definite || errors.Is(err, store.ErrUnavailable) || ctx.Err() != nil
}

// planning is one call of Plan.
type planning struct {
	*Planner
	sub       store.Submission
	inv       *inventory.Inventory
	changes   map[change.Target]change.Change
	revisions map[change.Target]rules.Revision
	leaves    int
}

func (p *planning) target(ctx context.Context, name change.Target) (Result, error) {
	target, err := p.inv.Target(name)
	if err != nil {
		return Result{}, err
	}
	var r Result
	switch p.sub.Request.Kind() {
	case change.KindRevert:
		r, err = p.revert(ctx, target)
	case change.KindRestore:
		r, err = p.restore(ctx, target)
	case change.KindImport:
		return p.adopt(ctx, target)
	default:
		r, err = p.change(ctx, target)
	}
	if err == nil && p.sub.Snapshot != nil {
		err = p.Conflict(ctx, name, *p.sub.Snapshot, r.writtenOrRemoved())
	}
	if err == nil && p.sub.Request.NoOverwrite {
		err = p.untouched(ctx, target, r)
	}
	return r, err
}

func (p *planning) change(ctx context.Context, target *inventory.Target) (Result, error) {
	plan, err := tree.Compile(target.Model, p.changes[target.Name])
	if err != nil {
		return Result{}, ownWords{err}
	}
	if p.leaves += plan.Leaves(); p.leaves > p.inv.Limits.Leaves {
		return Result{}, failure.OverLimit.Errorf("the transaction sets more than %d leaves, which is the limit", p.inv.Limits.Leaves)
	}
	r := Result{Checked: rules.Checked{Target: target.Name}, Scopes: plan.Scopes()}
	err = p.trees.use(ctx, target, p.revisions[target.Name], func(config *tree.Tree, at rules.Revision) (err error) {
		r.Base = at
		r.Diff, err = config.Try(plan)
		return err
	})
	return r, err
}

// ownWords marks an error that quotes nothing but the request.
type ownWords struct{ error }

func (e ownWords) Unwrap() error { return e.error }

type refusal struct {
	target change.Target
	err    error
}

type refusals []refusal

// failure reports every target's errors together. If Temporal has the request anyway, it may see what quotes only that.
func (rs refusals) failure(inline bool) *rules.Failure {
	f := &rules.Failure{}
	f.Kind, _ = failure.KindOf(rs[0].err)
	var lines, names []string
	for _, r := range rs {
		_, own := errors.AsType[ownWords](r.err)
		inline = inline && own
		f.Targets, names = append(f.Targets, r.target), append(names, string(r.target))
		for line := range strings.Lines(r.err.Error()) {
			if line = strings.TrimSuffix(line, "\n"); !strings.HasPrefix(line, string(r.target)+" ") {
				line = fmt.Sprintf("%s: %s", r.target, line)
			}
			lines = append(lines, line)
		}
	}
	f.Detail = strings.Join(lines, "\n")
	f.Summary = fmt.Sprintf("not accepted for %s (%s)", strings.Join(names, ", "), f.Kind)
	if inline {
		f.Summary = fmt.Sprintf("%.2000s", f.Detail)
	}
	return f
}

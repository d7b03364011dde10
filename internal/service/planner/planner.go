// Package planner works out what a request does: which targets it names, and for each the diff that its model accepts.
// It writes nothing, so the Validate phase and a dry run share it.
package planner

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/device/master"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/memory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Planner is safe for concurrent use.
type Planner struct {
	store     *store.Store
	inventory *inventory.Live
	fleet     *master.Fleet
	trees     *Trees
	memory    memory.Limit
}

// New returns a planner.
func New(st *store.Store, inv *inventory.Live, fleet *master.Fleet, trees *Trees) *Planner {
	return &Planner{store: st, inventory: inv, fleet: fleet, trees: trees, memory: memory.Process()}
}

// Result is what a request does to one target.
type Result struct {
	rules.Checked
	// Written is what it writes, whether or not that changes anything.
	Written []leaf.Path
	// Claims is the part of that which the request spells out.
	Claims []rules.Claim
	// LeftOut is set when it would have changed more, had that been in the target's scope.
	LeftOut bool
}

// Plan is what a request does, or why it is refused.
type Plan struct {
	// Results has one for each target. A rollback has none, and a sync only if it expects some diffs.
	Results []Result
	// Warning says what it leaves out. It may name targets, and quotes no path and no value.
	Warning string
	Refused *rules.Failure
	// Diffs has those of Results. A rollback has its own here if it expects some, waits for approval, or may overlap a rollout.
	Diffs Diffs
	// Overrides holds the rollouts that a forced request overlaps, each with the targets on which it does.
	Overrides map[string][]change.Target

	// claimed is set if some rollout keeps other changes from overlapping it.
	claimed bool
}

// writtenOrRemoved adds to what is written what goes as a side effect, as the other cases of a choice do.
func (r Result) writtenOrRemoved() []leaf.Path {
	paths := slices.Clone(r.Written)
	for _, e := range r.Diff {
		if e.New == leaf.Absent {
			paths = append(paths, e.Path)
		}
	}
	return paths
}

// maxCauses bounds the different errors that are reported together.
const maxCauses = 10

// Plan works a submission out on top of what is committed now. An error is the store's or the context's, and passes.
func (p *Planner) Plan(ctx context.Context, sub store.Submission) (Plan, error) {
	plan, err := p.plan(ctx, sub)
	if err != nil || !plan.claimed {
		return plan, err
	}
	return p.respectRollouts(ctx, sub, plan)
}

func (p *Planner) plan(ctx context.Context, sub store.Submission) (Plan, error) {
	switch sub.Request.Kind() {
	case change.KindRollback:
		return p.rollback(ctx, sub)
	case change.KindSync:
		return p.sync(ctx, sub)
	case change.KindIntent:
		if err := p.overtaken(ctx, sub); failure.Aborted.Is(err) {
			return Plan{Refused: rules.Failf(failure.Aborted, "%v", err)}, nil
		} else if err != nil {
			return Plan{}, err
		}
	}
	var plan Plan
	run := &planning{Planner: p, sub: sub, inv: p.inventory.Current(), changes: sub.Changes(), intents: IntentsOf(sub)}
	if err := p.store.Step(ctx, func(st *store.State) error {
		run.records = make(map[change.Target]rules.Target, len(sub.Targets))
		for _, name := range sub.Targets {
			run.records[name] = *st.Target(name)
		}
		if plan.claimed = st.Claimed(); sub.Request.Kind() == change.KindRevert && sub.Rollout == "" {
			plan.Warning = staysOn(rules.LeftOut(st, revertedOn(st, sub)))
		}
		return nil
	}); err != nil {
		return Plan{}, err
	}
	var cutShort []change.Target
	var refused refusals
	causes := map[string]bool{}
	for _, name := range sub.Targets {
		result, err := run.target(ctx, name)
		if err == nil {
			if plan.Results = append(plan.Results, result); result.LeftOut {
				cutShort = append(cutShort, name)
			}
			continue
		}
		if passes(ctx, err) {
			return Plan{}, err
		}
		refused, causes[failure.Unnamed(string(name), err.Error())] = append(refused, refusal{name, err}), true
		if len(causes) == maxCauses || failure.OverLimit.Is(err) {
			break
		}
	}
	if len(refused) > 0 {
		return Plan{Refused: refused.failure(sub.Inline)}, nil
	}
	plan.Diffs = make(Diffs, len(plan.Results))
	for _, r := range plan.Results {
		plan.Diffs[r.Target] = r.Diff
	}
	if f := plan.Diffs.unexpected(sub.Request); f != nil {
		return Plan{Refused: f}, nil
	}
	if len(cutShort) > 0 {
		plan.Warning = strings.TrimPrefix(fmt.Sprintf("%s; on %s, what Lockstep no longer manages stays as it is", plan.Warning, failure.Few(cutShort)), "; ")
	}
	return plan, nil
}

// planning is one call of Plan.
type planning struct {
	*Planner
	sub     store.Submission
	inv     *inventory.Inventory
	changes map[change.Target]change.Change
	intents Intents
	// records holds the targets as they were when the call began.
	records map[change.Target]rules.Target
	leaves  int
	cost    memory.Bytes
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
	case change.KindIntent:
		r, err = p.intend(ctx, target)
	default:
		r, err = p.change(ctx, target)
	}
	if err == nil {
		r, err = p.withinScope(ctx, target, r)
	}
	if p.cost += memory.DiffCost(r.Diff); err == nil {
		err = p.fits(p.cost)
	}
	if err == nil && p.sub.Snapshot != nil {
		err = p.Conflict(ctx, name, *p.sub.Snapshot, r.writtenOrRemoved())
	}
	if err == nil && p.sub.Request.NoOverwrite {
		err = p.untouched(ctx, target, r.Written)
	}
	return r, err
}

func (p *planning) change(ctx context.Context, target *inventory.Target) (Result, error) {
	plan, err := tree.Compile(target.Model, p.changes[target.Name])
	if err != nil {
		return Result{}, ownWords{err}
	}
	if err := p.count(plan.Leaves()); err != nil {
		return Result{}, err
	}
	r := Result{Checked: rules.Checked{Target: target.Name, Scope: target.Scope.ID()}, Written: plan.Scopes()}
	r.Claims = claims(target.Model, p.changes[target.Name], r.Written)
	err = p.trees.use(ctx, target, p.records[target.Name], func(config *tree.Tree, ledger *owner.Ledger, at rules.Revision) (err error) {
		r.Base = at
		r.Diff, err = config.Try(plan)
		r.Warning = warnings(config, ledger, r.Diff)
		return err
	})
	if err != nil {
		return r, err
	}
	return r, refuseIgnored(target, slices.Concat(r.Written, r.Diff.Paths()))
}

// count holds the leaves that the request sets, on all targets together, to their limit.
func (p *planning) count(leaves int) error {
	if p.leaves += leaves; p.leaves > p.inv.Limits.Leaves {
		return failure.OverLimit.Errorf("the transaction sets more than %d leaves, which is the limit", p.inv.Limits.Leaves)
	}
	return nil
}

// fits refuses diffs that are too large for this process. What a request spells out was counted when it came in,
// but what it removes or takes back shows only now.
func (p *Planner) fits(cost memory.Bytes) error {
	if cost <= p.memory.ForChanges() {
		return nil
	}
	return failure.OverLimit.Errorf("the change needs about %s of memory, and the server may use %s; nothing was committed; "+
		"make it in smaller parts, or give the server more memory", cost, p.memory)
}

// claims pairs what a change writes with the paths of its deletes and replaces.
func claims(model *schema.Model, c change.Change, written []leaf.Path) []rules.Claim {
	var all []rules.Claim
	wholes := slices.Clone(c.Delete)
	for _, a := range c.Replace {
		wholes = append(wholes, a.Path)
	}
	for _, text := range wholes {
		if p, err := path.Parse(text); err == nil {
			if pattern, err := model.Pattern(p); err == nil {
				all = append(all, rules.Claim{Path: pattern.Prefix(), Whole: p.String()})
			}
		}
	}
	prefixes := make(map[leaf.Path]bool, len(all))
	for _, claim := range all {
		prefixes[claim.Path] = true
	}
	for _, p := range written {
		if !prefixes[p] {
			all = append(all, rules.Claim{Path: p})
		}
	}
	return all
}

package planner

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// revertTargets returns the managed targets on which a change is in force.
func (p *Planner) revertTargets(ctx context.Context, subject rules.Index) (targets []change.Target, err error) {
	inv := p.inventory.Current()
	err = p.store.Step(ctx, func(st *store.State) error {
		tx := st.Transaction(subject)
		switch {
		case tx == nil:
			return failure.NotFound.Errorf("cannot revert %d: there is no such transaction", subject)
		case !tx.Writes():
			return failure.Precondition.Errorf("cannot revert %d: it is a %s, not a change", subject, tx.Kind)
		}
		for _, proposal := range st.Proposals(subject) {
			if _, err := inv.Target(proposal.Target); err == nil && proposal.InForce {
				targets = append(targets, proposal.Target)
			}
		}
		if len(targets) == 0 {
			return failure.Precondition.Errorf("cannot revert %d: it is not in force on any target", subject)
		}
		return nil
	})
	return targets, err
}

// revert inverts an older change, unless a later one that is still in force overlaps it.
func (p *planning) revert(ctx context.Context, target *inventory.Target) (Result, error) {
	subject := p.sub.Request.Revert
	var committed rules.Revision
	var diff leaf.Diff
	var early []store.Commit
	if err := p.store.Step(ctx, func(st *store.State) error {
		proposal := st.Proposal(subject, target.Name)
		switch {
		case !proposal.InForce:
			return failure.Precondition.Errorf("cannot revert %d: it is no longer in force", subject)
		case proposal.Revision <= st.Horizon():
			return failure.Pruned.Errorf("cannot revert %d: what it changed is past the retention horizon", subject)
		}
		committed, diff = proposal.Revision, st.Diff(proposal)
		if committed == st.Target(target.Name).Baseline {
			for _, other := range rules.Early(st, target.Name) {
				early = append(early, store.Commit{Index: other.Index, Diff: st.Diff(other)})
			}
		}
		return nil
	}); err != nil {
		return Result{}, err
	}
	scopes := leaf.NewPathSet(scopesOf(diff))
	check := func(c store.Commit) error {
		paths := overlapping(scopes, c)
		if c.Index <= subject || len(paths) == 0 {
			return nil
		}
		return p.store.Step(ctx, func(st *store.State) error {
			if st.Proposal(c.Index, target.Name).InForce && st.Transaction(c.Index).Writes() {
				return failure.Precondition.Errorf("cannot revert %d: %d later wrote %s", subject, c.Index, namePaths(paths))
			}
			return nil
		})
	}
	for _, c := range early {
		if err := check(c); err != nil {
			return Result{}, err
		}
	}
	for c, err := range p.store.History(ctx, target.Name, committed) {
		if err == nil {
			err = check(c)
		}
		if err != nil {
			return Result{}, err
		}
	}
	return p.checked(ctx, target, diff.Invert())
}

// restoreTargets returns those of the chosen targets that have been written since the point to restore.
func (p *Planner) restoreTargets(ctx context.Context, inv *inventory.Inventory, r change.Request) ([]change.Target, error) {
	chosen := r.Targets
	if len(chosen) == 0 {
		chosen = []change.Target{"*"}
	}
	targets, _, err := selectAll(inv, chosen)
	if err != nil {
		return nil, err
	}
	err = p.store.Step(ctx, func(st *store.State) error {
		at, err := rules.RevisionAfter(st, r.Restore)
		targets = slices.DeleteFunc(targets, func(name change.Target) bool {
			t := st.Target(name)
			return t.Revision <= max(at, t.Baseline) && len(earlySince(st, name, r.Restore, at)) == 0
		})
		if err == nil && len(targets) == 0 {
			err = failure.Precondition.Errorf("nothing to restore: no target has changed since %d", r.Restore)
		}
		return err
	})
	return targets, err
}

// restore inverts all that was committed since a transaction. It stops at the baseline,
// since before first contact the store was empty and the device was not.
func (p *planning) restore(ctx context.Context, target *inventory.Target) (Result, error) {
	var at rules.Revision
	var early []leaf.Diff
	if err := p.store.Step(ctx, func(st *store.State) (err error) {
		at, err = rules.RevisionAfter(st, p.sub.Request.Restore)
		early = earlySince(st, target.Name, p.sub.Request.Restore, at)
		at = max(at, st.Target(target.Name).Baseline)
		return err
	}); err != nil {
		return Result{}, err
	}
	since, err := p.store.Between(ctx, target.Name, at, p.revisions[target.Name])
	if err != nil {
		return Result{}, err
	}
	return p.checked(ctx, target, leaf.Compose(append(early, since)).Invert())
}

// earlySince returns the diffs, oldest first, of the changes that came after a transaction and before first contact.
func earlySince(st *store.State, name change.Target, subject rules.Index, at rules.Revision) (diffs []leaf.Diff) {
	if at >= st.Target(name).Baseline {
		return nil
	}
	for _, p := range slices.Backward(rules.Early(st, name)) {
		if p.Index != subject && st.Transaction(p.Index).Revision > at {
			diffs = append(diffs, st.Diff(p))
		}
	}
	return diffs
}

// checked validates a diff that was worked out at the revision that Plan began with.
// Should the target have moved on, Commit notices, and has the transaction validated again.
func (p *planning) checked(ctx context.Context, target *inventory.Target, diff leaf.Diff) (Result, error) {
	base := p.revisions[target.Name]
	err := p.trees.use(ctx, target, base, func(config *tree.Tree, _ rules.Revision) error { return config.Check(diff) })
	return Result{Checked: rules.Checked{Target: target.Name, Base: base, Diff: diff}, Scopes: scopesOf(diff)}, err
}

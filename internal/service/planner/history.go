package planner

import (
	"context"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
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
			if elsewhere := rules.LeftOut(st, []*rules.Proposal{{Index: subject}}); len(elsewhere) > 0 {
				return failure.Precondition.Errorf("cannot revert %d: %s", subject, staysOn(elsewhere))
			}
			return failure.Precondition.Errorf("cannot revert %d: it is not in force on any target", subject)
		}
		return nil
	})
	return targets, err
}

// revertedOn returns the proposals that a revert takes back.
func revertedOn(st *store.State, sub store.Submission) (proposals []*rules.Proposal) {
	for _, name := range sub.Targets {
		proposals = append(proposals, st.Proposal(sub.Request.Revert, name))
	}
	return proposals
}

// revert inverts an older change, unless a later one that is still in force overlaps it.
func (p *planning) revert(ctx context.Context, target *inventory.Target) (Result, error) {
	subject := p.sub.Request.Revert
	var committed rules.Revision
	var diff, along leaf.Diff
	if err := p.store.Step(ctx, func(st *store.State) error {
		proposal := st.Proposal(subject, target.Name)
		switch {
		case !proposal.InForce:
			return failure.Precondition.Errorf("cannot revert %d: it is no longer in force", subject)
		case proposal.Revision <= st.Horizon():
			return failure.Pruned.Errorf("cannot revert %d: what it changed is past the retention horizon", subject)
		}
		// A proposal that waited for a baseline has that one's revision, and its transaction still has its own.
		committed, diff = max(min(proposal.Revision, st.Transaction(subject).Revision), st.Horizon()), rules.Effect(st, proposal)
		along = st.Along(proposal)
		return nil
	}); err != nil {
		return Result{}, err
	}
	written := leaf.NewPathSet(slices.Concat(writtenBy(target.Scope.Diff(diff)), owner.Records(diff).Paths(), owner.Touched(diff)))
	for c, err := range p.store.Changes(ctx, target.Name, committed) {
		for _, owned := range owner.Touched(c.Diff) {
			c.Claims = append(c.Claims, rules.Claim{Path: owned})
		}
		if paths := overlapping(written, c); err == nil && c.Index > subject && len(c.Diff) > 0 && len(paths) > 0 {
			err = p.store.Step(ctx, func(st *store.State) error {
				if st.Proposal(c.Index, target.Name).InForce && st.Transaction(c.Index).Writes() {
					return failure.Precondition.Errorf("cannot revert %d: %d later wrote %s", subject, c.Index, failure.Few(owner.Shown(paths)))
				}
				return nil
			})
		}
		if err != nil {
			return Result{}, err
		}
	}
	return p.undo(ctx, target, diff.Invert(), along.Invert())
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
			return t.Revision <= at || t.Revision == t.Baseline && (t.Early == 0 || t.Early == r.Restore || st.Transaction(t.Early).Revision <= at)
		})
		if err == nil && len(targets) == 0 {
			since := fmt.Sprint(uint64(r.Restore))
			if r.Restore == change.Baseline {
				since = "its baseline"
			}
			err = failure.Precondition.Errorf("nothing to restore: no target has changed since %s", since)
		}
		return err
	})
	return targets, err
}

// restore inverts all that was committed since a transaction. The baseline lies beneath that, and stays.
func (p *planning) restore(ctx context.Context, target *inventory.Target) (Result, error) {
	var at rules.Revision
	if err := p.store.Step(ctx, func(st *store.State) (err error) {
		at, err = rules.RevisionAfter(st, p.sub.Request.Restore)
		return err
	}); err != nil {
		return Result{}, err
	}
	var since []leaf.Diff
	var along leaf.Diff
	for c, err := range p.store.Changes(ctx, target.Name, at) {
		if err != nil {
			return Result{}, err
		}
		if c.Revision <= p.records[target.Name].Revision {
			since, along = append(since, c.Diff), c.Along.Overlay(along)
		}
	}
	return p.undo(ctx, target, leaf.Compose(since).Invert(), along.Invert())
}

// undo validates what is in the scope of a diff that was worked out at the revision that Plan began with.
// Should the target have moved on, Commit notices, and has the transaction validated again.
func (p *planning) undo(ctx context.Context, target *inventory.Target, whole, along leaf.Diff) (Result, error) {
	record := p.records[target.Name]
	diff, carried, beyond := limit(target.Scope, whole)
	checked := rules.Checked{Target: target.Name, Base: record.Revision, Diff: diff.Then(carried), Along: along, Scope: target.Scope.ID()}
	err := p.trees.use(ctx, target, record, func(config *tree.Tree, ledger *owner.Ledger, _ rules.Revision) error {
		err := config.Check(owner.Config(diff))
		ledger.Patch(diff)
		defer ledger.Patch(owner.Records(diff).Invert())
		checked.Warning = warnings(config, ledger, diff)
		return err
	})
	return Result{Checked: checked, Written: writtenBy(diff), LeftOut: len(beyond) > 0}, err
}

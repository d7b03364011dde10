package activities

import (
	"context"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/workflows"
)

const (
	// patience is how long a phase waits in place. Most turns come sooner, and need no round trip through Temporal.
	patience = time.Second
	// answerPatience is how much longer Apply waits in place for devices that are at work, since real ones take seconds.
	answerPatience = 9 * time.Second
	// contactPatience is how long validation waits for the baseline of a device that is being connected.
	contactPatience = 5 * time.Second
	// largeRequest is the size in bytes from which validation and commit are ordinary activities.
	largeRequest = 1 << 20
	// inlineCaller is the caller of a transaction that was started in Temporal itself.
	inlineCaller = "temporal"
)

// Initialize puts the transaction in the log, with one proposal a target.
func (a *Activities) Initialize(ctx context.Context, step workflows.Step) (workflows.Progress, error) {
	sub, err := a.submission(ctx, step)
	if err != nil {
		return workflows.Progress{}, err
	}
	var progress workflows.Progress
	limit := a.Inventory.Current().Limits.Waiting
	err = a.Store.Step(ctx, func(st *store.State) error {
		tx := st.ByID(step.ID)
		if tx == nil {
			if !st.Submitted(step.ID) || !st.Wanted(sub) {
				return failure.Aborted.Errorf("the request was withdrawn before it reached the log")
			}
			tx = rules.Initialize(st, rules.NewTransaction(step.ID, sub.Request), sub.Targets, limit)
		}
		progress = a.progress(st, tx)
		return nil
	})
	progress.Message, progress.Caller, progress.Large = sub.Request.Message, sub.Caller, sub.Size > largeRequest
	return progress, err
}

// submission returns the transaction's request from the store, where it first puts one that came as the workflow's input.
// Whoever can start a workflow has full access.
func (a *Activities) submission(ctx context.Context, step workflows.Step) (store.Submission, error) {
	if step.Request == nil {
		return a.Store.Submission(ctx, step.ID)
	}
	sub, err := a.core.Accept(auth.With(ctx, auth.System(inlineCaller)), step.ID, *step.Request)
	if err != nil {
		return sub, err
	}
	if sub.Inline = true; sub.Staged {
		return sub, a.stage(ctx, sub)
	}
	return sub, a.Store.Submit(ctx, sub)
}

// Validate waits a little for the transaction's turn, checks it against its targets' models, and records its diffs.
func (a *Activities) Validate(ctx context.Context, step workflows.Step) (workflows.Progress, error) {
	var turn, contacted bool
	progress, err := a.await(ctx, step.ID, patience, func(st *store.State, tx *rules.Transaction) bool {
		if turn = rules.CanValidate(st, tx.Index); turn {
			if f := rules.Objection(st, tx.Index); f != nil {
				rules.Fail(st, tx.Index, f)
			}
			contacted = !rules.AwaitsContact(st, tx.Index, a.scopeOf)
		}
		return turn || tx.Status != change.Pending || tx.Failure != nil
	})
	if err != nil || !turn || progress.Status != change.Pending || progress.Failure != nil {
		return progress, err
	}
	if !contacted {
		if _, err := a.await(ctx, step.ID, contactPatience, func(st *store.State, tx *rules.Transaction) bool {
			return !rules.AwaitsContact(st, tx.Index, a.scopeOf)
		}); err != nil {
			return progress, err
		}
	}
	sub, err := a.Store.Submission(ctx, step.ID)
	if err != nil {
		return progress, err
	}
	a.Store.Forget(step.ID)
	plan, err := a.Planner.Plan(ctx, sub)
	if err != nil {
		return progress, err
	}
	checked := make([]rules.Checked, len(plan.Results))
	for n, r := range plan.Results {
		checked[n] = r.Checked
	}
	return a.step(ctx, step.ID, func(st *store.State, tx *rules.Transaction) {
		if plan.Refused != nil {
			rules.Fail(st, tx.Index, plan.Refused)
		} else if rules.Validate(st, tx.Index, checked) {
			tx.Warning = plan.Warning
			plan.PauseOverridden(st, sub.Caller)
			for _, r := range plan.Results {
				st.SetClaims(st.Proposal(tx.Index, r.Target), r.Claims)
			}
		}
	})
}

func (a *Activities) scopeOf(name change.Target) (id rules.Scope, managed bool) {
	target, err := a.Inventory.Current().Target(name)
	if err != nil {
		return id, false
	}
	return target.Scope.ID(), true
}

// Commit makes the transaction part of the configuration, on all of its targets at once.
func (a *Activities) Commit(ctx context.Context, step workflows.Step) (workflows.Progress, error) {
	var committed []rules.Checked
	var revision rules.Revision
	progress, err := a.step(ctx, step.ID, func(st *store.State, tx *rules.Transaction) {
		if !rules.Commit(st, tx.Index) || !tx.Writes() {
			return
		}
		revision = tx.Revision
		for _, p := range st.Proposals(tx.Index) {
			committed = append(committed, rules.Checked{Target: p.Target, Base: p.Base, Diff: st.Diff(p)})
		}
	})
	if err != nil {
		return progress, err
	}
	for _, c := range committed {
		a.Trees.Advance(c, revision)
	}
	return progress, nil
}

// Apply releases the proposals to their masters as their turns come, and waits for the devices: for a while,
// or, given what the workflow has seen, until there is news.
func (a *Activities) Apply(ctx context.Context, step workflows.Step) (workflows.Progress, error) {
	release := func(st *store.State, tx *rules.Transaction) (done bool) {
		rules.Expire(st, tx.Index)
		rules.Release(st, tx.Index)
		return tx.Status != change.Committed
	}
	if step.Seen != nil {
		return a.await(ctx, step.ID, 0, func(st *store.State, tx *rules.Transaction) bool {
			return release(st, tx) || !slices.Equal(step.Seen, a.progress(st, tx).States())
		})
	}
	progress, err := a.await(ctx, step.ID, patience, release)
	if err != nil || progress.Status != change.Committed || !onlyAnswersLack(progress) {
		return progress, err
	}
	return a.await(ctx, step.ID, answerPatience, release)
}

// onlyAnswersLack reports whether every device that a transaction waits for is at work on it.
func onlyAnswersLack(progress workflows.Progress) bool {
	return !slices.ContainsFunc(progress.Proposals, func(p workflows.Proposal) bool {
		return p.Waiting != "" && p.Waiting != rules.Wait{For: rules.ForAnswer}.String()
	})
}

// Abort ends a transaction that has failed or was canceled, unless it has committed, and frees its successors.
func (a *Activities) Abort(ctx context.Context, step workflows.Step) (workflows.Progress, error) {
	a.Store.Forget(step.ID)
	return a.step(ctx, step.ID, func(st *store.State, tx *rules.Transaction) {
		rules.Fail(st, tx.Index, rules.Failf(failure.Canceled, "canceled before commit"))
		rules.Abort(st, tx.Index)
	})
}

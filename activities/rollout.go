package activities

import (
	"context"
	"errors"

	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/service/rollout"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/workflows"
)

// BeginRollout validates a request that came as the workflow's input, and stores it as a rollout.
func (a *Activities) BeginRollout(ctx context.Context, step workflows.RolloutStep) (workflows.RolloutProgress, error) {
	if step.Request.Rollout == nil {
		return workflows.RolloutProgress{}, failure.Invalid.Errorf("the request has no rollout; give it one, or start it as a %s", workflows.TransactionName)
	}
	ctx = auth.With(ctx, auth.System(inlineCaller))
	sub, err := a.core.Accept(ctx, step.Name, *step.Request)
	if sub.Inline = true; err == nil {
		err = rollout.New(a.core).Stage(ctx, sub)
	}
	if _, staged := errors.AsType[*rollout.Staged](err); !staged {
		return workflows.RolloutProgress{}, err
	}
	at, _, err := a.Store.StepRollout(ctx, step.Name, nil)
	return rolloutProgress(at), err
}

// DriveRollout does a rollout's tasks until it needs a transaction started, or comes to rest.
func (a *Activities) DriveRollout(ctx context.Context, step workflows.RolloutStep) (workflows.RolloutProgress, error) {
	h, err := rollout.New(a.core).Drive(ctx, step.Name, step.Started)
	progress := rolloutProgress(h.Position)
	if progress.Rest, progress.WakeIn = h.Rest, h.WakeIn; h.Start.ID != "" {
		progress.Start, progress.Label = h.Start.ID, workflows.Summary(h.Start.Request.Kind(), h.Start.Targets, h.Start.Request.Message)
	}
	return progress, err
}

// AbortRollout aborts a rollout whose workflow was canceled, unless it is too late for that.
func (a *Activities) AbortRollout(ctx context.Context, step workflows.RolloutStep) (workflows.RolloutProgress, error) {
	at, _, err := a.Store.StepRollout(ctx, step.Name, func(r store.Rollout) error {
		_ = r.Abort(r.Log, inlineCaller) // Then it ends as it would have.
		return nil
	})
	return rolloutProgress(at), err
}

func rolloutProgress(at store.Position) workflows.RolloutProgress {
	return workflows.RolloutProgress{Status: at.Status, Batch: at.Current + 1, Batches: at.Batches, Summary: at.Summary()}
}

// stage deals with a Transaction workflow's own input that may not go straight into the log. It always fails.
func (a *Activities) stage(ctx context.Context, sub store.Submission) error {
	if sub.Request.Rollout != nil {
		return failure.Invalid.Errorf("the request has a rollout; start it as a %s", workflows.RolloutName)
	}
	return rollout.New(a.core).Stage(auth.With(ctx, auth.System(inlineCaller)), sub)
}

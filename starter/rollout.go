package starter

import (
	"context"

	"github.com/google/uuid"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
)

// WithRolloutProgress has WaitRollout call report with the rollout as it stands, and as it moves.
func WithRolloutProgress(report func(Rollout)) Option {
	return func(w *watch) { w.reportRollout = report }
}

// StartRollout validates a request that has a Rollout, starts it, and returns at once. WithID gives it its name,
// and the same name again is the same rollout. The result has the name even when there is an error.
func (c *Client) StartRollout(ctx context.Context, r change.Request, options ...Option) (Rollout, error) {
	if err := r.Check(); err != nil {
		return Rollout{}, err
	}
	return c.startRollout(ctx, r, "", options)
}

// StartRollout commits the candidate as a rollout. Settings is as for Commit, and has the plan.
func (c Candidate) StartRollout(ctx context.Context, settings change.Request, options ...Option) (Rollout, error) {
	if err := c.check(); err != nil {
		return Rollout{}, err
	}
	return c.client.startRollout(ctx, settings, c.ID, options)
}

func (c *Client) startRollout(ctx context.Context, r change.Request, candidate string, options []Option) (Rollout, error) {
	w := c.watch(options)
	started := Rollout{Name: w.tx.ID}
	if started.Name == "" {
		started.Name = uuid.Must(uuid.NewV7()).String()
	}
	request, err := encode(r)
	if err != nil {
		return started, err
	}
	err = w.persist(ctx, func(ctx context.Context) error {
		out, err := unary(ctx, c, c.api.StartRollout, &api.StartRolloutRequest{Request: request, Id: started.Name, Candidate: candidate})
		if err == nil {
			started = rolloutOf(out)
		}
		return err
	})
	return started, err
}

// PreviewRollout validates a request as StartRollout does, and returns its batches and what its checks see now.
// It changes nothing. DryRun returns the diffs.
func (c *Client) PreviewRollout(ctx context.Context, r change.Request) (Rollout, error) {
	if err := r.Check(); err != nil {
		return Rollout{}, err
	}
	return c.previewRollout(ctx, r, "")
}

// PreviewRollout returns what the candidate's StartRollout would do. The candidate stays open.
func (c Candidate) PreviewRollout(ctx context.Context, settings change.Request) (Rollout, error) {
	if err := c.check(); err != nil {
		return Rollout{}, err
	}
	return c.client.previewRollout(ctx, settings, c.ID)
}

func (c *Client) previewRollout(ctx context.Context, r change.Request, candidate string) (Rollout, error) {
	request, err := encode(r)
	if err != nil {
		return Rollout{}, err
	}
	return answeredRollout(unary(ctx, c, c.api.PreviewRollout, &api.StartRolloutRequest{Request: request, Candidate: candidate}))
}

// WaitRollout returns once the rollout has ended, however long it pauses or awaits approval. One that is not complete
// is returned together with a *Failure whose code is Aborted. If ctx ends first, the rollout goes on.
func (c *Client) WaitRollout(ctx context.Context, name string, options ...Option) (Rollout, error) {
	w, latest := c.watch(options), Rollout{Name: name}
	err := w.persist(ctx, func(ctx context.Context) error {
		return stream(ctx, c, c.api.FollowRollout, &api.RolloutRequest{Name: name}, func(m *api.Rollout) error {
			w.heard()
			if latest = rolloutOf(m); w.reportRollout != nil && !latest.Status.Ended() {
				w.reportRollout(latest)
			}
			return nil
		})
	})
	switch {
	case latest.Status == change.RolloutComplete:
		return latest, nil
	case latest.Status.Ended():
		return latest, &Failure{Code: codes.Aborted, Message: latest.Summary}
	}
	return latest, err
}

// Rollouts returns those that are unfinished and then the 100 that ended last, without their waves and checks.
// The changes that await approval are among them.
func (c *Client) Rollouts(ctx context.Context) ([]Rollout, error) {
	out, err := unary(ctx, c, c.api.ListRollouts, &api.ListRolloutsRequest{})
	return convert.Each(out.GetRollouts(), rolloutOf), err
}

// ShowRollout returns one rollout, with the diffs that await approval.
func (c *Client) ShowRollout(ctx context.Context, name string) (Rollout, error) {
	return answeredRollout(unary(ctx, c, c.api.ShowRollout, &api.RolloutRequest{Name: name}))
}

// ApproveRollout approves the diffs that ShowRollout gave with this digest. It is refused if they have changed since.
func (c *Client) ApproveRollout(ctx context.Context, name, digest string) (Rollout, error) {
	return answeredRollout(unary(ctx, c, c.api.ApproveRollout, &api.ApproveRolloutRequest{Name: name, Digest: digest}))
}

// PauseRollout lets the batch in hand finish, and starts no other.
func (c *Client) PauseRollout(ctx context.Context, name string) (Rollout, error) {
	return answeredRollout(unary(ctx, c, c.api.PauseRollout, &api.RolloutRequest{Name: name}))
}

// ResumeRollout ends a pause. A batch that was taken back is sent again.
func (c *Client) ResumeRollout(ctx context.Context, name string) (Rollout, error) {
	return answeredRollout(unary(ctx, c, c.api.ResumeRollout, &api.RolloutRequest{Name: name}))
}

// AbortRollout starts to take back what was sent, or declines a change that awaits approval. WaitRollout waits for the end.
func (c *Client) AbortRollout(ctx context.Context, name string) (Rollout, error) {
	return answeredRollout(unary(ctx, c, c.api.AbortRollout, &api.TakeBackRequest{Name: name}))
}

// UndoRollout starts to take back a rollout that is complete, or what is left of one that has failed.
func (c *Client) UndoRollout(ctx context.Context, name string) (Rollout, error) {
	return answeredRollout(unary(ctx, c, c.api.UndoRollout, &api.TakeBackRequest{Name: name}))
}

func answeredRollout(m *api.Rollout, err error) (Rollout, error) {
	if err != nil {
		return Rollout{}, err
	}
	return rolloutOf(m), nil
}

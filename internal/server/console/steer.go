package console

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/server/paging"
)

// action is what a button does to a rollout.
type action string

const (
	approve action = "approve"
	pause   action = "pause"
	resume  action = "resume"
	abort   action = "abort"
	undo    action = "undo"
)

// steering shows what an action will do.
type steering struct {
	rolloutPage
	Action action
	// Digest binds the form to Parts.
	Digest string
	Parts  *browse.Parts
}

// onDevices returns the transactions of the batches that an abort or an undo takes back, and their digest.
func onDevices(r *api.Rollout) (indexes []uint64, digest string) {
	for _, b := range batchesOf(r) {
		gone := slices.Contains([]change.BatchState{change.BatchWaiting, change.BatchUndoing, change.BatchUndone}, change.BatchState(b.GetState()))
		if b.GetIndex() != 0 && !gone && !r.GetPending().GetUndo() {
			indexes = append(indexes, b.GetIndex())
		}
	}
	return indexes, fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, indexes)))
}

// inverse returns the diffs that take some transactions back.
func (c *console) inverse(ctx context.Context, indexes []uint64) (paging.Diffs, error) {
	var proposals []*api.Proposal
	for _, i := range indexes {
		t, err := c.management.Show(ctx, &api.ShowRequest{Transaction: &api.ShowRequest_Index{Index: i}, Edits: true})
		if err != nil && status.Code(err) != codes.PermissionDenied { // The caller may read only some batches.
			return paging.Diffs{}, err
		}
		for _, p := range t.GetProposals() {
			for _, e := range p.GetEdits() {
				e.Old, e.New = e.GetNew(), e.GetOld()
			}
			proposals = append(proposals, &api.Proposal{Target: p.GetTarget(), Edits: p.GetEdits()})
		}
	}
	return paging.Arrange(proposals), nil
}

func (c *console) steering(v *visit) (*page[steering], error) {
	s := steering{Action: action(v.PathValue("action"))}
	r, err := c.management.ShowRollout(v.Context(), &api.RolloutRequest{Name: v.PathValue("name")})
	if err != nil {
		return nil, err
	}
	indexes, digest := onDevices(r)
	switch s.rolloutPage = c.rolloutPage(v, r); s.Action {
	case approve:
		s.Digest, s.Parts = r.GetPending().GetDigest(), paging.ArrangeDiffs(&api.Diffs{Targets: r.GetPending().GetDiffs()}).Page(v.offset())
	case abort, undo:
		diffs, err := c.inverse(v.Context(), indexes)
		if err != nil {
			return nil, err
		}
		s.Digest, s.Parts = digest, diffs.Page(v.offset())
	case pause, resume:
	default:
		return nil, errNoPage
	}
	return show("steer", inRollouts, capital(string(s.Action))+" "+r.GetName(), s), nil
}

func (c *console) reviewSteering(v *visit) (reply, error) { return c.steering(v) }

// steer shows how things stand now if the action is refused.
func (c *console) steer(v *visit) (reply, error) {
	refused := c.act(v.Context(), action(v.PathValue("action")), v.PathValue("name"), v.Value("digest"))
	if refused == nil {
		return rolloutAt(v.PathValue("name")), nil
	}
	p, err := c.steering(v)
	if err != nil {
		return nil, err
	}
	return p.despite(refused)
}

func (c *console) act(ctx context.Context, a action, name, digest string) (err error) {
	in := &api.RolloutRequest{Name: name}
	switch a {
	case approve:
		_, err = c.management.ApproveRollout(ctx, &api.ApproveRolloutRequest{Name: name, Digest: digest})
	case pause:
		_, err = c.management.PauseRollout(ctx, in)
	case resume:
		_, err = c.management.ResumeRollout(ctx, in)
	case abort:
		if err = c.unmoved(ctx, in, digest); err == nil {
			_, err = c.management.AbortRollout(ctx, in)
		}
	case undo:
		if err = c.unmoved(ctx, in, digest); err == nil {
			_, err = c.management.UndoRollout(ctx, in)
		}
	default:
		err = errNoPage
	}
	return err
}

// unmoved fails if other batches are on the devices than were shown. Whoever wants a rollout gone wants no more of it, so it is paused.
func (c *console) unmoved(ctx context.Context, in *api.RolloutRequest, shown string) error {
	r, err := c.glance(ctx, in.GetName())
	if _, digest := onDevices(r); err != nil || digest == shown {
		return err
	}
	if s := change.RolloutStatus(r.GetStatus()); !s.Ended() && s != change.RolloutUndoing && s != change.RolloutPaused {
		if _, err := c.management.PauseRollout(ctx, in); err != nil {
			return err
		}
	}
	return failure.Precondition.Errorf("Nothing was taken back: the rollout has moved since that page was shown. It starts no further batch, and this is what would happen now.")
}

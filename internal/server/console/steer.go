package console

import (
	"cmp"
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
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

// inverse returns the diffs that take some transactions back.
func (c *console) inverse(ctx context.Context, indexes []uint64) ([]*api.Proposal, error) {
	var proposals []*api.Proposal
	for _, i := range indexes {
		t, err := c.management.Show(ctx, &api.ShowRequest{Transaction: &api.ShowRequest_Index{Index: i}, Edits: true})
		if err != nil && status.Code(err) != codes.PermissionDenied { // The caller may read only some batches.
			return nil, err
		}
		for _, p := range t.GetProposals() {
			for _, e := range p.GetEdits() {
				e.Old, e.New = e.GetNew(), e.GetOld()
			}
			proposals = append(proposals, &api.Proposal{Target: p.GetTarget(), Edits: p.GetEdits()})
		}
	}
	return proposals, nil
}

func (c *console) steering(v *visit) (*page[steering], error) {
	s := steering{Action: action(v.PathValue("action"))}
	r, err := c.glance(v.Context(), v.PathValue("name"))
	if err == nil && s.Action == approve {
		r, err = c.management.ShowRollout(v.Context(), &api.RolloutRequest{Name: r.GetName()})
	}
	if err != nil {
		return nil, err
	}
	switch s.rolloutPage = c.rolloutPage(v, r); s.Action {
	case approve:
		s.Digest, s.Parts = r.GetPending().GetDigest(), paging.PageOfDiffs(r.GetPending().GetDiffs(), v.offset())
	case abort, undo:
		diffs, err := c.inverse(v.Context(), r.GetSent().GetIndexes())
		if err != nil {
			return nil, err
		}
		s.Digest, s.Parts = r.GetSent().GetDigest(), paging.PageOf(diffs, v.offset())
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
	// A form without a digest has shown nothing, so it must not stand for whatever is sent.
	in, reviewed := &api.RolloutRequest{Name: name}, &api.TakeBackRequest{Name: name, Digest: cmp.Or(digest, "none")}
	switch a {
	case approve:
		_, err = c.management.ApproveRollout(ctx, &api.ApproveRolloutRequest{Name: name, Digest: digest})
	case pause:
		_, err = c.management.PauseRollout(ctx, in)
	case resume:
		_, err = c.management.ResumeRollout(ctx, in)
	case abort:
		_, err = c.management.AbortRollout(ctx, reviewed)
	case undo:
		_, err = c.management.UndoRollout(ctx, reviewed)
	default:
		err = errNoPage
	}
	return err
}

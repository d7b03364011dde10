package console

import (
	"cmp"
	"context"
	"slices"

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
	// Invalid says why what awaits approval cannot be sent any more.
	Invalid string
}

// ApprovedBy reports whether somebody has approved these very diffs.
func (s steering) ApprovedBy(caller string) bool {
	return slices.ContainsFunc(s.GetApprovals(), func(a *api.Approval) bool {
		return a.GetCaller() == caller && a.GetDigest() == s.Digest && !a.GetVoid()
	})
}

// sent returns what an abort or an undo would take back. Unlike ShowRollout, it does not work out what awaits approval.
func (c *console) sent(ctx context.Context, name string) (*api.Sent, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	moves, err := c.management.FollowRollout(ctx, &api.RolloutRequest{Name: name})
	if err != nil {
		return nil, err
	}
	r, err := moves.Recv()
	return r.GetSent(), err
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

// stakes returns the diffs of an action that has some, with their digest.
func (c *console) stakes(ctx context.Context, a action, name string) (s steering, _ *paging.Diffs, _ error) {
	if a == approve {
		r, err := c.management.ShowRollout(ctx, &api.RolloutRequest{Name: name})
		s.Digest, s.Invalid = r.GetPending().GetDigest(), r.GetPending().GetFailure().GetMessage()
		return s, paging.ArrangeDiffs(r.GetPending().GetDiffs()), err
	}
	sent, err := c.sent(ctx, name)
	if err != nil {
		return s, nil, err
	}
	proposals, err := c.inverse(ctx, sent.GetIndexes())
	return steering{Digest: sent.GetDigest()}, paging.Arrange(proposals), err
}

// steering completes s with how the rollout stands now.
func (c *console) steering(v *visit, s steering) (_ reply, err error) {
	s.Action = action(v.PathValue("action"))
	if s.rolloutPage, err = c.rolloutPage(v); err != nil {
		return nil, err
	}
	return show("steer", inRollouts, capital(string(s.Action))+" "+s.GetName(), s).despite(v.refusal)
}

func (c *console) weigh(v *visit) outcome {
	whole, diffs, err := c.stakes(v.Context(), action(v.PathValue("action")), v.PathValue("name"))
	if err != nil {
		return once(nil, err)
	}
	return paged(diffs, whole.Digest, func(v *visit, parts *browse.Parts) (reply, error) {
		s := whole
		s.Parts = parts
		return c.steering(v, s)
	})
}

func (c *console) reviewSteering(v *visit) (reply, error) {
	switch a, name := action(v.PathValue("action")), v.PathValue("name"); a {
	case approve, abort, undo:
		if _, err := c.glance(v.Context(), name); err != nil {
			return nil, err
		}
		return c.later(v, task{in: inRollouts, title: capital(string(a)) + " " + name, doing: "Lockstep is working out what would change on each device.", work: c.weigh})
	case pause, resume:
		return c.steering(v, steering{})
	}
	return nil, errNoPage
}

// steer shows how things stand now if the action is refused.
func (c *console) steer(v *visit) (reply, error) {
	if v.refusal = c.act(v.Context(), action(v.PathValue("action")), v.PathValue("name"), v.Value("digest")); v.refusal != nil {
		return c.reviewSteering(v)
	}
	return rolloutAt(v.PathValue("name")), nil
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

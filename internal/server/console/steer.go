package console

import (
	"cmp"
	"context"
	"slices"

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

// steering completes s with how the rollout stands now, and with its batches unless s has diffs to show.
func (c *console) steering(v *visit, s steering) (_ reply, err error) {
	s.Action = action(v.PathValue("action"))
	in := headingOf(v.PathValue("name"))
	if s.Parts == nil {
		in = batchesFor(v)
	}
	if s.rolloutPage, err = c.rolloutPage(v, in); err != nil {
		return nil, err
	}
	return show("steer", inRollouts, capital(string(s.Action))+" "+s.GetName(), s).despite(v.refusal)
}

// weigh works out the diffs that await approval.
func (c *console) weigh(v *visit) outcome {
	r, err := c.management.ShowRollout(v.Context(), &api.RolloutRequest{Name: v.PathValue("name")})
	if err != nil {
		return once(nil, err)
	}
	digest, invalid := r.GetPending().GetDigest(), r.GetPending().GetFailure().GetMessage()
	return paged(paging.ArrangeDiffs(r.GetPending().GetDiffs()), digest, func(v *visit, parts *browse.Parts) (reply, error) {
		return c.steering(v, steering{Digest: digest, Parts: parts, Invalid: invalid})
	})
}

// takeBack shows the diffs of an abort or an undo.
func (c *console) takeBack(v *visit) (reply, error) {
	page, err := c.browse.TakeBack(v.Context(), &browse.TakeBackRequest{Name: v.PathValue("name"), Offset: v.offset(), Start: v.start()})
	if err == nil && !v.turnsPageOf(page.GetDigest()) {
		page, err = c.browse.TakeBack(v.Context(), &browse.TakeBackRequest{Name: v.PathValue("name")})
	}
	if err != nil {
		return nil, err
	}
	answer, err := c.steering(v, steering{Digest: page.GetDigest(), Parts: page.GetParts()})
	return pinning{answer, []string{"seen", page.GetDigest()}}, err
}

func (c *console) reviewSteering(v *visit) (reply, error) {
	switch name := v.PathValue("name"); action(v.PathValue("action")) {
	case approve:
		if _, err := c.glance(v.Context(), name); err != nil {
			return nil, err
		}
		return c.later(v, task{in: inRollouts, title: "Approve " + name, doing: "Lockstep is working out what would change on each device.", work: c.weigh})
	case abort, undo:
		return c.brisk(c.takeBack)(v)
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

package activities

import (
	"context"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/workflows"
)

// shownOfCandidate bounds the targets and the blockers that a Candidate workflow is told of.
const shownOfCandidate = 20

// CheckCandidate says where a candidate stands, and aborts it if its idle time is up.
func (a *Activities) CheckCandidate(ctx context.Context, id string) (workflows.Standing, error) {
	return a.standing(ctx, id, nil)
}

// AbortCandidate aborts a candidate if it is open.
func (a *Activities) AbortCandidate(ctx context.Context, id string) (workflows.Standing, error) {
	return a.standing(ctx, id, rules.Failf(failure.Aborted, "its workflow was canceled"))
}

func (a *Activities) standing(ctx context.Context, id string, abort *rules.Failure) (s workflows.Standing, err error) {
	if err := change.CheckID(id); err != nil {
		return s, err
	}
	err = a.Store.StepCandidates(ctx, func(st store.Candidates) error {
		c := mvcc.Load(st, id)
		if c == nil {
			return failure.NotFound.Errorf(`there is no candidate %q; "lockstep candidate begin" makes one`, id)
		}
		if abort != nil && c.Status == mvcc.Open {
			if err := mvcc.Abort(st, c, abort); err != nil {
				return err
			}
		}
		s = standingOf(c, st.Now())
		return nil
	})
	return s, err
}

func standingOf(c *mvcc.Candidate, now time.Time) workflows.Standing {
	s := workflows.Standing{
		Owner: c.Owner, Status: string(c.Status), Ended: c.Status.Ended(), Index: c.Commit.Index, Writes: c.Written.Count,
		Targets: c.Targets[:min(len(c.Targets), shownOfCandidate)],
	}
	switch c.Status {
	case mvcc.Open:
		s.CheckIn = c.Expires.Sub(now)
	case mvcc.Committing:
		s.CheckIn = mvcc.CommitPatience
	case mvcc.Aborted:
		s.Cause = c.Failure.Summary
	}
	blockers := c.WaitingFor(now)
	for _, b := range blockers[:min(len(blockers), shownOfCandidate)] {
		s.WaitingFor = append(s.WaitingFor, b.Candidate)
	}
	return s
}

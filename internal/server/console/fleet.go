package console

import (
	"slices"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/server/paging"
)

// few is how many things of one kind the overview lists.
const few = 5

type overview struct {
	Fleet *browse.FleetPage
	// Troubled has a page for each state that needs a person, and that some target is in.
	Troubled            []*browse.FleetPage
	Unconfirmed, Recent *browse.SummaryPage
	Map                 *browse.MapPage
	// Waiting holds the first rollouts that need a person, of so many, and Running the first of the other unfinished ones.
	Waiting, Running []*api.Rollout
	AllWaiting       int
}

// Calm reports whether nothing needs a person.
func (o overview) Calm() bool {
	return len(o.Troubled)+len(o.Waiting)+len(o.Unconfirmed.GetSummaries()) == 0
}

func (o *overview) note(rollouts []*api.Rollout) {
	for _, r := range rollouts {
		switch s := change.RolloutStatus(r.GetStatus()); {
		case s == change.RolloutAwaitingApproval, s == change.RolloutPaused, s == change.RolloutFailed:
			o.Waiting = append(o.Waiting, r)
		case !s.Ended():
			o.Running = append(o.Running, r)
		}
		// A batch is confirmed by its checks, not by a person.
		o.Unconfirmed.Summaries = slices.DeleteFunc(o.Unconfirmed.GetSummaries(), func(s *browse.Summary) bool {
			return !r.GetPlain() && rolloutOf(s.GetTransaction()) == r.GetName()
		})
	}
	o.AllWaiting = len(o.Waiting)
	o.Waiting, o.Running = o.Waiting[:min(len(o.Waiting), few)], o.Running[:min(len(o.Running), few)]
}

func (c *console) overview(v *visit) (_ reply, err error) {
	var o overview
	ctx := v.Context()
	if o.Fleet, err = c.browse.Fleet(ctx, &browse.FleetRequest{Limit: 1}); err != nil {
		return nil, err
	}
	for _, n := range o.Fleet.GetCounts() {
		if slices.Contains([]paging.State{paging.Held, paging.Unreachable, paging.Drifted}, paging.State(n.GetState())) {
			troubled, err := c.browse.Fleet(ctx, &browse.FleetRequest{State: n.GetState(), Limit: few})
			if err != nil {
				return nil, err
			}
			if len(troubled.GetMembers()) > 0 {
				o.Troubled = append(o.Troubled, troubled)
			}
		}
	}
	if o.Unconfirmed, err = c.browse.Summaries(ctx, &api.LogRequest{Filter: &api.Filter{Status: string(change.Unconfirmed)}, Limit: few}); err != nil {
		return nil, err
	}
	rollouts, err := c.management.ListRollouts(ctx, &api.ListRolloutsRequest{Brief: true})
	if err != nil {
		return nil, err
	}
	o.note(rollouts.GetRollouts())
	if o.Recent, err = c.browse.Summaries(ctx, &api.LogRequest{Limit: few}); err != nil {
		return nil, err
	}
	o.Map, err = c.browse.Map(ctx, &browse.MapRequest{Label: v.Value("by"), Offset: v.offset()})
	return show("overview", inOverview, "Overview", o), err
}

func (c *console) targets(v *visit) (reply, error) {
	fleet, err := c.browse.Fleet(v.Context(), &browse.FleetRequest{Target: v.Value("select"), State: v.Value("state"), Offset: v.offset()})
	return show("targets", inTargets, "Targets", fleet).despite(err)
}

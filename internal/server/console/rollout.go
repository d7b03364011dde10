package console

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/server/paging"
)

// rows is the size of a page of rollouts, or of batches.
const rows = 50

// findingRows is how many findings the checks on a page share.
const findingRows = 100

// notSent is shown for a batch that still waited when its rollout ended.
const notSent = "not sent"

func rolloutAt(name string) redirect { return redirect("/rollouts/" + url.PathEscape(name)) }

// rolloutOf returns the name of the rollout that has sent a transaction, if one has.
func rolloutOf(t *api.Transaction) string {
	rest, ok := strings.CutPrefix(t.GetId(), rollout.IDPrefix)
	if !ok {
		return ""
	}
	return rest[:max(0, strings.LastIndexByte(rest, '/'))]
}

// glance returns a rollout without the diffs that await approval, which take a dry run to work out.
func (c *console) glance(ctx context.Context, name string) (*api.Rollout, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	moves, err := c.management.FollowRollout(ctx, &api.RolloutRequest{Name: name})
	if err != nil {
		return nil, err
	}
	return moves.Recv()
}

type rolloutList struct {
	Rows []*api.Rollout
	Page *browse.Page
}

func (c *console) rollouts(v *visit) (reply, error) {
	out, err := c.management.ListRollouts(v.Context(), &api.ListRolloutsRequest{Brief: true})
	var l rolloutList
	l.Rows, l.Page = paging.Cut(out.GetRollouts(), v.offset(), rows)
	return show("rollouts", inRollouts, "Rollouts", l), err
}

// plan is a page of a rollout's batches, with the checks of one of them.
type plan struct {
	*api.Rollout
	Waves []wave
	Page  *browse.Page
	// Checked is the batch whose checks are shown. Zero stands for the time before the first.
	Checked uint32
	Checks  []check
}

type wave struct {
	*api.Wave
	Rollout string
	Number  int
	Batches []*api.Batch
}

type check struct {
	*api.Check
	Number   int
	Findings []*api.CheckFinding
}

// Left counts the findings that are not shown.
func (c check) Left() int { return int(c.GetPassed()+c.GetFailed()+c.GetUnknown()) - len(c.Findings) }

func batchesOf(r *api.Rollout) (all []*api.Batch) {
	for _, w := range r.GetWaves() {
		all = append(all, w.GetBatches()...)
	}
	return all
}

// planOf takes the page with the batch in hand, and the latest checks, unless the visit asks for others.
func planOf(v *visit, r *api.Rollout, offset uint32) plan {
	p, all, checks := plan{Rollout: r}, batchesOf(r), r.GetChecks()
	if v.Value("offset") == "" {
		offset = (max(min(r.GetBatch(), r.GetBatches()), 1) - 1) / rows * rows
	}
	for _, b := range all {
		if r.GetEnded() != nil && change.BatchState(b.GetState()) == change.BatchWaiting {
			b.State = notSent
		}
	}
	var shown []*api.Batch
	shown, p.Page = paging.Cut(all, offset, rows)
	for n, w := range r.GetWaves() {
		if own := slices.DeleteFunc(slices.Clone(w.GetBatches()), func(b *api.Batch) bool { return !slices.Contains(shown, b) }); len(own) > 0 {
			p.Waves = append(p.Waves, wave{Wave: w, Rollout: r.GetName(), Number: n + 1, Batches: own})
		}
	}
	for _, b := range all {
		if number := strconv.Itoa(int(b.GetNumber())); len(b.GetChecks()) > 0 && cmp.Or(v.Value("batch"), number) == number {
			p.Checked, checks = b.GetNumber(), b.GetChecks()
		}
	}
	for n, c := range checks {
		most := min(few, findingRows/len(checks))
		if v.Value("check") == strconv.Itoa(n+1) {
			most = findingRows
		}
		findings, _ := paging.Cut(c.GetFindings(), 0, most)
		p.Checks = append(p.Checks, check{Check: c, Number: n + 1, Findings: findings})
	}
	return p
}

type rolloutPage struct {
	plan
	Writable, MayApprove bool
	// Approvals holds the latest few.
	Approvals []*api.Approval
	Workflow  string
}

// Under reports whether the rollout has not ended, and is not being taken back.
func (r rolloutPage) Under() bool {
	s := change.RolloutStatus(r.GetStatus())
	return !s.Ended() && s != change.RolloutUndoing
}

func (c *console) rolloutPage(v *visit, r *api.Rollout) rolloutPage {
	p, caller := rolloutPage{plan: planOf(v, r, v.offset()), Writable: v.MayChange(r.GetTargets()...)}, v.Caller()
	p.Approvals = r.GetApprovals()[max(0, len(r.GetApprovals())-few):]
	if pending := r.GetPending(); pending.GetCaller() != caller || caller == auth.Anonymous {
		p.MayApprove = slices.ContainsFunc(pending.GetNeeds(), func(a *api.Approvers) bool {
			return slices.Contains(a.GetCallers(), caller) || len(a.GetCallers()) == 0 && v.MayChange(pending.GetTargets()...)
		})
	}
	if c.Workflows != "" {
		p.Workflow = c.Workflows + url.PathEscape(r.GetName())
	}
	return p
}

func (c *console) rollout(v *visit) (reply, error) {
	r, err := c.glance(v.Context(), v.PathValue("name"))
	return show("rollout", inRollouts, "Rollout "+r.GetName(), c.rolloutPage(v, r)), err
}

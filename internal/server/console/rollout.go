package console

import (
	"context"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/server/paging"
)

// rows is the size of a page of rollouts.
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

// headingOf asks for a rollout without its batches.
func headingOf(name string) *browse.RolloutRequest {
	return &browse.RolloutRequest{Name: name, Offset: new(uint32(math.MaxInt32)), Batch: new(uint32(0))}
}

// batchesFor asks for the page with the batch in hand, and the latest checks, unless the visit asks for others.
func batchesFor(v *visit) *browse.RolloutRequest {
	return &browse.RolloutRequest{Name: v.PathValue("name"), Offset: v.number("offset"), Batch: v.number("batch")}
}

func (c *console) glance(ctx context.Context, name string) (*api.Rollout, error) {
	p, err := c.browse.Rollout(ctx, headingOf(name))
	return p.GetRollout(), err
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
	Batches []batch
}

type batch struct {
	*api.Batch
	Checked bool
}

type check struct {
	*api.Check
	Number   int
	Findings []*api.CheckFinding
}

// Left counts the findings that are not shown.
func (c check) Left() int { return int(c.GetPassed()+c.GetFailed()+c.GetUnknown()) - len(c.Findings) }

func planOf(v *visit, page *browse.RolloutPage) plan {
	r := page.GetRollout()
	p, checks := plan{Rollout: r, Page: page.GetPage(), Checked: page.GetChecked()}, r.GetChecks()
	for n, w := range r.GetWaves() {
		shown := wave{Wave: w, Rollout: r.GetName(), Number: n + 1}
		for _, b := range w.GetBatches() {
			if r.GetEnded() != nil && change.BatchState(b.GetState()) == change.BatchWaiting {
				b.State = notSent
			}
			shown.Batches = append(shown.Batches, batch{b, slices.Contains(page.GetCheckedBatches(), b.GetNumber())})
		}
		if len(shown.Batches) > 0 {
			p.Waves = append(p.Waves, shown)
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

func (c *console) rolloutPage(v *visit, in *browse.RolloutRequest) (rolloutPage, error) {
	page, err := c.browse.Rollout(v.Context(), in)
	p, approvals := rolloutPage{plan: planOf(v, page), Writable: page.GetWritable(), MayApprove: page.GetMayApprove()}, page.GetRollout().GetApprovals()
	p.Approvals = approvals[max(0, len(approvals)-few):]
	if c.Workflows != "" {
		p.Workflow = c.Workflows + url.PathEscape(p.GetName())
	}
	return p, err
}

func (c *console) rollout(v *visit) (reply, error) {
	p, err := c.rolloutPage(v, batchesFor(v))
	return show("rollout", inRollouts, "Rollout "+p.GetName(), p), err
}

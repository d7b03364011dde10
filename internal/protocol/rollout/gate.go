package rollout

import (
	"fmt"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Gate is an approval that some batches need.
type Gate struct {
	// It covers the batches from From up to, and without, To.
	From int `json:"from"`
	To   int `json:"to"`
	// Author is who asked for what is to be approved.
	Author string `json:"author"`
	// Undoes is set on the gate of an undo, to the status that the rollout had ended with.
	Undoes    change.RolloutStatus `json:"undoes,omitempty"`
	Approvals []Approval           `json:"approvals,omitempty"`
	Open      bool                 `json:"open,omitempty"`
}

// Approval is one person's consent to some diffs.
type Approval struct {
	By     string    `json:"by"`
	Time   time.Time `json:"time"`
	Digest string    `json:"digest"`
	// Writer is set if they may change the targets themselves.
	Writer bool `json:"writer,omitempty"`
	// Void is set once the diffs are known to have changed.
	Void bool `json:"void,omitempty"`
}

// Demand names those of whom one must approve. With none, it can be anybody who may change the targets.
type Demand []string

func (g *Gate) covers(batch int) bool { return g.Undoes == "" && g.From <= batch && batch < g.To }

// Pending returns the gate that the rollout cannot pass now, or nil.
func (r *Rollout) Pending() *Gate {
	for n := range r.Gates {
		if g := &r.Gates[n]; !g.Open && !r.Status.Ended() && (r.Backward && g.Undoes != "" || !r.Backward && g.covers(r.Current)) {
			return g
		}
	}
	return nil
}

// Unmet returns the demands that no approval of these diffs meets yet.
func (g *Gate) Unmet(demands []Demand, digest string) []Demand {
	return slices.DeleteFunc(slices.Clone(demands), func(d Demand) bool {
		return slices.ContainsFunc(g.Approvals, func(a Approval) bool {
			return !a.Void && a.Digest == digest && (len(d) == 0 && a.Writer || slices.Contains(d, a.By))
		})
	})
}

// Review is what awaits approval, as it was worked out at one moment.
type Review struct {
	// Gate is its place among the gates, and First the first batch that is still to be sent.
	Gate, First int
	// Digest identifies all of the diffs, and Parts those of each batch.
	Digest  string
	Parts   []string
	Demands []Demand
}

// Approve records an approval of what was reviewed, and opens the gate once every demand is met.
// From then on, each of its batches is sent only with the diffs that were approved.
func (r *Rollout) Approve(review Review, a Approval) error {
	g := r.Pending()
	switch {
	case r.Status != change.RolloutAwaitingApproval || g != &r.Gates[review.Gate] || !r.Backward && r.Current != review.First:
		return r.cannot("approve")
	case a.Digest != review.Digest:
		return failure.Precondition.Errorf("the diffs of %s are not those with the digest %.40s; review them with %s",
			r.Title(), a.Digest, failure.Command("rollout show", r.Name))
	}
	for n := range g.Approvals {
		g.Approvals[n].Void = g.Approvals[n].Void || g.Approvals[n].Digest != a.Digest
	}
	if !slices.ContainsFunc(g.Approvals, func(given Approval) bool { return given.By == a.By && !given.Void }) {
		g.Approvals = append(g.Approvals, a)
	}
	if g.Open = len(g.Unmet(review.Demands, a.Digest)) == 0; !g.Open {
		return nil
	}
	for n, digest := range review.Parts {
		b := r.Batch(review.First + n)
		if b.Expect != "" && b.Expect != digest {
			r.void(review.First+n, g) // Another gate was opened for other diffs.
		}
		b.Expect = digest
	}
	return nil
}

// Void follows when the batch in hand no longer has the diffs that were approved: the rollout asks again.
// If they were only expected by the request, it fails.
func (r *Rollout) Void(log Log, task Task) {
	if !r.Wants(task.ID) || log.Outcome(task.ID).Index != 0 {
		return
	}
	b := r.Batch(r.Current)
	if r.void(r.Current, nil) {
		b.State, r.Surveyed, r.Claiming = change.BatchWaiting, r.Sent, r.Sent
		r.Reason = "its diffs have changed, so the approval is void"
	} else {
		r.miss(b, true, fmt.Sprintf("the diffs of batch %d are no longer those that the request expects", r.Current+1))
	}
}

// void closes the gates that cover a batch, but for one, and reports whether there are any.
func (r *Rollout) void(batch int, except *Gate) (found bool) {
	for n := range r.Gates {
		if g := &r.Gates[n]; g != except && g.covers(batch) {
			g.Open, found = false, true
			for n := range g.Approvals {
				g.Approvals[n].Void = true
			}
		}
	}
	return found
}

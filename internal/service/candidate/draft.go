package candidate

import (
	"context"
	"encoding/json"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/inventory/memory"
	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// draft is a write that has been checked and worked out, and is not part of its candidate yet.
type draft struct {
	parts []part
	claim mvcc.Claim
	// after is the number of the candidate's writes that it was worked out on top of.
	after int
	// written is the candidate's total with it.
	written mvcc.Written
}

// part is one target's share of a draft.
type part struct {
	target *inventory.Target
	plan   *tree.Plan
	body   []byte
	diff   leaf.Diff
}

func (s *Service) draft(ctx context.Context, c *mvcc.Candidate, changes map[change.Target]change.Change) (*draft, error) {
	if err := c.Writable(); err != nil {
		return nil, err
	}
	sub, err := s.core.Accept(ctx, "", change.Request{Changes: changes})
	if err != nil {
		return nil, err
	}
	inv, resolved := s.core.Inventory.Current(), sub.Changes()
	d := &draft{claim: mvcc.Claim{Scopes: map[change.Target][]leaf.Path{}}, after: c.Written.Count, written: c.Written}
	d.written.Count++
	for _, name := range sub.Targets {
		if err := d.add(inv, name, resolved[name]); err != nil {
			return nil, err
		}
	}
	if targets := len(c.TargetsWith(d.claim)); targets > inv.Limits.Targets {
		return nil, failure.OverLimit.Errorf("the candidate would have %d targets; the limit is %d", targets, inv.Limits.Targets)
	}
	for n, name := range sub.Targets {
		if err := s.workOut(ctx, c, &d.parts[n], d.claim.Scopes[name]); err != nil {
			return nil, onTarget(name, err)
		}
	}
	return d, nil
}

func (d *draft) add(inv *inventory.Inventory, name change.Target, c change.Change) error {
	target, err := inv.Target(name)
	if err != nil {
		return err
	}
	p := part{target: target}
	if p.plan, err = tree.Compile(target.Model, c); err != nil {
		return onTarget(name, err)
	}
	if p.body, err = json.Marshal(c); err != nil {
		return err
	}
	d.parts, d.claim.Scopes[name] = append(d.parts, p), p.plan.Scopes()
	d.written.Leaves += p.plan.Leaves()
	d.written.Bytes += len(p.body)
	return within(inv.Limits, d.written)
}

// within holds a candidate's writes together to the limits of one request, which is what they become.
func within(limits config.Limits, w mvcc.Written) error {
	switch {
	case w.Leaves > limits.Leaves:
		return failure.OverLimit.Errorf("the candidate's writes would set more than %d leaves, which is the limit", limits.Leaves)
	case w.Leaves > memory.Process().MaxLeaves():
		return failure.OverLimit.Errorf("the candidate's writes would set more than %d leaves, which is what the server's memory allows", memory.Process().MaxLeaves())
	case w.Bytes > int(limits.RequestSize):
		return failure.OverLimit.Errorf("the candidate's writes would have more than %d bytes, which is the limit", limits.RequestSize)
	}
	return nil
}

// workOut finds what a part does to what the candidate reads. Of the earlier writes it needs only the net edits near
// the part's scopes. Those of a write that overtakes this one do no harm, since the draft is then made again.
func (s *Service) workOut(ctx context.Context, c *mvcc.Candidate, p *part, scopes []leaf.Path) error {
	var earlier leaf.Diff
	for _, under := range regions(p.target.Model, scopes) {
		edits, err := s.core.Store.CandidateEdits(ctx, c.ID, p.target.Name, under)
		if err != nil {
			return err
		}
		earlier = earlier.Then(edits)
	}
	return s.atSnapshot(ctx, c, p.target, func(config *tree.Tree) error {
		config.Patch(earlier)
		defer config.Patch(earlier.Invert())
		diffs, err := effects(config, p.plan)
		if err == nil {
			p.diff = diffs[0]
		}
		return err
	})
}

// conflict fails with failure.Aborted if a commit after the revision overlaps the draft.
func (s *Service) conflict(ctx context.Context, d *draft, after rules.Revision) error {
	for _, p := range d.parts {
		if err := s.core.Planner.Conflict(ctx, p.target.Name, after, d.claim.Scopes[p.target.Name]); err != nil {
			return onTarget(p.target.Name, err)
		}
	}
	return nil
}

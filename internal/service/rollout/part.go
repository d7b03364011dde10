package rollout

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/service/planner"
	"github.com/lockstep-config/lockstep/internal/store"
)

// inWaves returns a submission that can be cut into batches. A rollback is all or nothing, so its batches are reverts.
func inWaves(sub store.Submission) store.Submission {
	if r := &sub.Request; r.Rollout != nil && r.Rollback != 0 {
		r.Rollback, r.Revert = 0, r.Rollback
	}
	return sub
}

// partOf returns what a rollout's submission asks of some of its targets, which are sorted.
func partOf(whole store.Submission, targets []change.Target) store.Submission {
	part := inWaves(whole)
	part.Rollout, part.Inline, part.Request.Expect = whole.ID, false, ""
	if whole.Request.Rollout == nil {
		return part
	}
	outside := func(t change.Target) bool {
		_, found := slices.BinarySearch(targets, t)
		return !found
	}
	// A candidate's snapshot was checked with the whole. A batch that is sent again would conflict with its own first attempt.
	part.Targets, part.Snapshot, part.Request.Rollout = targets, nil, nil
	part.Selected = make(map[change.Target][]change.Target, len(whole.Selected))
	for selector, matches := range whole.Selected {
		part.Selected[selector] = slices.DeleteFunc(slices.Clone(matches), outside)
	}
	switch part.Request.Kind() {
	case change.KindChange:
		part.Request.Changes = maps.Clone(whole.Request.Changes)
		maps.DeleteFunc(part.Request.Changes, func(t change.Target, _ change.Change) bool { return len(part.Selected[t]) == 0 && outside(t) })
	case change.KindIntent, change.KindRestore:
		part.Request.Targets = targets
	}
	return part
}

// label returns the message of one of a rollout's transactions.
func label(at store.Position, what string) string {
	text := fmt.Sprintf("%s %d of %d of rollout %s", what, at.Current+1, at.Batches, at.Name)
	if at.Message != "" && len(at.Message)+len(text)+len(" ()") <= change.MaxMessage {
		text = fmt.Sprintf("%s (%s)", at.Message, text)
	}
	return text
}

// send stores the batch in hand as a transaction's request. It returns one without an ID if the rollout has been told why not.
func (d *driver) send(ctx context.Context, at store.Position, task rollout.Task) (store.Submission, error) {
	whole, err := d.core.Store.Submission(ctx, at.Name)
	if err != nil {
		return whole, err
	}
	part := partOf(whole, at.InHand.Targets)
	if expect := at.InHand.Expect; expect != "" {
		// The transaction would refuse other diffs by itself, but only once it is in the log.
		plan, err := d.core.Planner.Plan(ctx, part)
		if err != nil {
			return store.Submission{}, err
		}
		if plan.Refused == nil && plan.Diffs.Digest() != expect {
			return store.Submission{}, d.step(ctx, func(r store.Rollout) { r.Void(r.Log, task) })
		}
	}
	part.ID, part.Staged, part.Request.Expect = task.ID, false, at.InHand.Expect
	if !at.Plain {
		part.Request.Message, part.Request.ConfirmWithin = label(at, "batch"), change.Duration(at.ConfirmWithin())
	} else if whole.Request.Expect != "" {
		part.Request.Expect = whole.Request.Expect
	}
	if err := d.core.AcceptPart(ctx, part); lasting(err) {
		return store.Submission{}, d.step(ctx, func(r store.Rollout) { r.CannotSend(task, err.Error()) })
	} else if err != nil {
		return store.Submission{}, err
	}
	return part, d.core.Store.Submit(ctx, part)
}

// lasting reports whether trying again at once would not cure err.
func lasting(err error) bool {
	kind, definite := failure.KindOf(err)
	return definite && kind != failure.Unavailable
}

// undoCaller asks for the transactions that take batches back.
const undoCaller = store.NoteCaller

// undoOf returns the submission that takes a batch back. It waits for no approval of its own.
func (s *Service) undoOf(ctx context.Context, name string, b rollout.Batch, r change.Request) (store.Submission, error) {
	sub, err := s.core.Accept(auth.With(ctx, auth.System(undoCaller)), "", r)
	if sub.Rollout, sub.Staged = name, false; len(b.Kept) > 0 {
		sub.Targets = slices.DeleteFunc(sub.Targets, func(t change.Target) bool { return !slices.Contains(b.Kept, t) })
	}
	return sub, err
}

// takeBack is send for the undo of the batch in hand.
func (d *driver) takeBack(ctx context.Context, at store.Position, task rollout.Task) (store.Submission, error) {
	r := change.Request{Message: label(at, "undo of batch"), Force: true, Revert: at.InHand.Index}
	if at.InHand.Undo.Kind == change.KindRollback {
		r.Revert, r.Rollback = 0, at.InHand.Index
	}
	cannot := func(trouble string, without []change.Target) error {
		return d.step(ctx, func(r store.Rollout) { r.CannotTakeBack(r.Log, task, trouble, without) })
	}
	sub, err := d.undoOf(ctx, at.Name, at.InHand, r)
	if lasting(err) {
		return store.Submission{}, cannot(err.Error(), nil)
	} else if err != nil {
		return store.Submission{}, err
	}
	if sub.ID = task.ID; r.Revert != 0 {
		able, unable, err := d.revertible(ctx, sub, at)
		if err == nil && len(able) > 0 && len(unable) > 0 {
			sub.Targets, err = able, cannot("it stays on "+failure.Few(unable)+", where a later change overlaps it or the target has left the inventory", unable)
		}
		if err != nil {
			return store.Submission{}, err
		}
	}
	return sub, d.core.Store.Submit(ctx, sub)
}

// revertible sorts the targets that have a batch by whether its revert can succeed there, so that one of them keeps it on no other.
func (s *Service) revertible(ctx context.Context, sub store.Submission, at store.Position) (able, unable []change.Target, err error) {
	err = s.core.Store.Step(ctx, func(st *store.State) error {
		for _, p := range st.Proposals(at.InHand.Index) {
			if p.InForce && !p.Empty && !s.core.Inventory.Current().Has(p.Target) {
				unable = append(unable, p.Target)
			}
		}
		return nil
	})
	if err != nil || !at.Forced {
		return sub.Targets, unable, err
	}
	for _, target := range sub.Targets {
		one := sub
		one.Targets = []change.Target{target}
		var plan planner.Plan
		if plan, err = s.core.Planner.Plan(ctx, one); err != nil {
			return nil, nil, err
		} else if plan.Refused != nil {
			unable = append(unable, target)
		} else {
			able = append(able, target)
		}
	}
	return able, unable, nil
}

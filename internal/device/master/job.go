package master

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// do carries out a job. An error is transient: the job is done again on the next connection.
func (s *session) do(ctx context.Context, conn device.Conn, job *rules.Job) (rules.Outcome, error) {
	if len(job.Along) > 0 {
		created := job.Diff.Invert().Removed()
		job.Diff = job.Diff.Overlay(job.Along.Where(func(e leaf.Edit) bool { return e.New != leaf.Absent && created.Contains(e.Path) }))
	}
	var warning string
	var err error
	switch timed := s.timed(conn, job); job.Action {
	case rules.ActionPrepare:
		return outcomeOf(rules.Outcome{}, s.validate(ctx, conn.(device.Locker), job)) // Only such a device is asked.
	case rules.ActionSend:
		return outcomeOf(s.send(ctx, conn, job, timed))
	case rules.ActionSync:
		return outcomeOf(rules.Outcome{}, s.saved(ctx, conn, job, s.sync(ctx, conn, job)))
	case rules.ActionUndo:
		if timed {
			warning, err = s.cancel(ctx, conn, job)
		}
	case rules.ActionConfirm:
		// A refusal means that the device's timer has fired, or that an earlier attempt got through.
		if err = conn.Confirm(ctx, timerID(job)); !device.IsRefusal(err) {
			return rules.Outcome{}, err
		}
		warning, err = s.afterTimer(ctx, conn, job)
	}
	if err != nil {
		return outcomeOf(rules.Outcome{}, err)
	}
	outcome, err := s.converge(ctx, conn, job.Diff)
	outcome.Warning = strings.Trim(warning+"\n"+outcome.Warning, "\n")
	return outcomeOf(outcome, s.saved(ctx, conn, job, err))
}

// saved follows a job that sends only what the device lacks. An earlier attempt may have ended between its commit and
// the saving of that, and then nothing else would save it.
func (s *session) saved(ctx context.Context, conn device.Conn, job *rules.Job, err error) error {
	if locker, ok := conn.(device.Locker); ok && err == nil && (job.Again || job.Action == rules.ActionConfirm) {
		return locker.Save(ctx)
	}
	return err
}

// doUnsynchronized carries out a job on a device that lacks its applied configuration, where a rollback's diff
// alone would mean nothing: the device is offered all that is applied after it.
func (s *session) doUnsynchronized(ctx context.Context, conn device.Conn, job *rules.Job) (rules.Outcome, error) {
	if job.Action == rules.ActionSend {
		_, err := s.synchronize(ctx, conn, job.Diff)
		return outcomeOf(rules.Outcome{}, err)
	}
	return s.do(ctx, conn, job)
}

// outcomeOf tells a device's last word from a transient error.
func outcomeOf(o rules.Outcome, err error) (rules.Outcome, error) {
	if refusal, ok := errors.AsType[*device.Refusal](err); ok {
		return rules.Outcome{Refusal: &rules.Refusal{Kind: failure.Kind(refusal.Code), Text: refusal.Text}, Unsent: o.Unsent}, nil
	}
	return o, err
}

func refusef(format string, args ...any) error {
	return &device.Refusal{Code: codes.FailedPrecondition, Text: fmt.Sprintf(format, args...)}
}

// admit returns what is to be sent of a job's diff, or Lockstep's own refusal.
func (s *session) admit(job *rules.Job) (leaf.Diff, error) {
	diff, beyond := s.sendable(job.Diff)
	if len(beyond) > 0 {
		return nil, refusef("it cannot be sent, because the target's model no longer has %s", failure.Few(beyond))
	}
	never := s.record.Unread(true)
	if blind := diff.Where(func(e leaf.Edit) bool { return never.Overlaps(e.Path) }); len(blind) > 0 {
		return nil, refusef("it is not sent, because what the device holds at %s could not be read", failure.Few(blind.Paths()))
	}
	return diff, nil
}

// compose adds to a job's diff what else the device needs, and reports whether that includes repairs.
func (s *session) compose(ctx context.Context, conn device.Conn, job *rules.Job, diff leaf.Diff) (w write, repaired bool, err error) {
	repairs, err := s.repairs(ctx, conn, job.Claims, diff)
	if err != nil {
		return w, false, err
	}
	whole := diff
	if len(repairs) > 0 {
		whole = repairs.Then(diff)
	}
	w, err = s.shield(ctx, conn, whole, diff)
	return w, len(repairs) > 0, err
}

func (s *session) send(ctx context.Context, conn device.Conn, job *rules.Job, timed bool) (rules.Outcome, error) {
	unsent := rules.Outcome{Unsent: !job.Again}
	diff, err := s.admit(job)
	if err != nil {
		return unsent, err
	}
	for _, undo := range job.Retry {
		if _, err := s.converge(ctx, conn, undo); err != nil {
			return rules.Outcome{}, err
		}
	}
	var timer device.Timer
	if timed {
		// The device's timer runs a little longer than Lockstep's, so that a confirmation in time finds it running.
		timer = device.Timer{ID: timerID(job), Within: max(time.Until(job.Deadline), 0).Round(time.Second) + time.Second}
		// While an earlier attempt is pending, the device takes no other Set.
		if job.Again {
			if _, err := s.cancel(ctx, conn, job); err != nil {
				return rules.Outcome{}, err
			}
		}
	}
	w, repaired, err := s.compose(ctx, conn, job, diff)
	if err == nil && len(w.along) > 0 {
		err = s.store.Step(ctx, func(st *store.State) error { return rules.Carry(st, s.master, job, w.along) })
	}
	if err != nil {
		return unsent, err
	}
	if err := s.apply(ctx, conn, w.diff, w.config, timer); err != nil {
		return rules.Outcome{}, err
	}
	outcome, err := s.readBack(ctx, conn, w.diff)
	outcome.Armed, outcome.Repaired = timed && len(w.diff) > 0, repaired
	return outcome, err
}

// sendable splits a diff into what the model has, and the paths of the rest.
// What goes with a deleted entry needs no sending, so it is in neither. Nor is Lockstep's own bookkeeping.
func (s *session) sendable(diff leaf.Diff) (modelled leaf.Diff, beyond []leaf.Path) {
	diff = outward(diff)
	outside := func(e leaf.Edit) bool { return !s.target.Scope.Models(e.Path) }
	if !slices.ContainsFunc(diff, outside) {
		return diff, nil
	}
	modelled = diff.Where(func(e leaf.Edit) bool { return !outside(e) })
	removed := modelled.Removed()
	return modelled, diff.Where(func(e leaf.Edit) bool { return outside(e) && !removed.Contains(e.Path) }).Paths()
}

// outward returns a diff without Lockstep's own bookkeeping.
func outward(diff leaf.Diff) leaf.Diff {
	if !slices.ContainsFunc(diff, func(e leaf.Edit) bool { return e.Path.Internal() }) {
		return diff
	}
	return diff.Where(func(e leaf.Edit) bool { return !e.Path.Internal() })
}

// converge sends what of diff the device still lacks. Often that is nothing, and a device
// that refuses to have a path set would refuse its undo as well.
func (s *session) converge(ctx context.Context, conn device.Conn, whole leaf.Diff) (rules.Outcome, error) {
	diff, beyond := s.sendable(whole)
	w, err := s.shield(ctx, conn, diff, diff)
	if err != nil {
		return rules.Outcome{}, err
	}
	needed, err := device.Differences(ctx, conn, s.target.Model, w.diff, w.config)
	if device.IsRefusal(err) {
		needed, err = w.diff, nil
	}
	if err == nil {
		err = s.apply(ctx, conn, needed, w.config, device.Timer{})
	}
	if err != nil {
		return rules.Outcome{}, err
	}
	if len(beyond) > 0 {
		return rules.Outcome{}, refusef("Lockstep cannot reach %s, which the target's model no longer has; put that back in the model", failure.Few(beyond))
	}
	return s.readBack(ctx, conn, needed)
}

// sync makes the device hold its applied configuration, and fails if that did not help.
func (s *session) sync(ctx context.Context, conn device.Conn, job *rules.Job) error {
	repair, err := s.lacking(ctx, conn, nil)
	if err != nil {
		return err
	}
	if unseen := repair.Where(func(e leaf.Edit) bool {
		expected, _ := job.Diff.At(e.Path)
		return job.Bound && e != expected
	}); len(unseen) > 0 {
		return refusef("it is not sent, because %s changed after the dry run; run that again, and review it", failure.Few(unseen.Paths()))
	}
	if err := s.repair(ctx, conn, repair, nil); err != nil || len(repair) == 0 {
		return err
	}
	remains, err := patiently(ctx, func() (leaf.Diff, error) {
		seen, err := look(ctx, s.store, conn, s.target, nil)
		if err != nil {
			return nil, err
		}
		return seen.drift().Invert(), nil
	})
	if err != nil || len(remains) == 0 {
		return err
	}
	return refusef("it acknowledged the repair, and still differs: %s; to accept that, run %s", s.describe(remains), failure.Command("import", s.target.Name))
}

// synchronize makes the device hold its applied configuration, and diff on top of that. It returns what it sent.
func (s *session) synchronize(ctx context.Context, conn device.Conn, diff leaf.Diff) (leaf.Diff, error) {
	repair, err := s.lacking(ctx, conn, diff)
	if err != nil {
		return nil, err
	}
	return repair, s.repair(ctx, conn, repair, diff)
}

// lacking reads the device, and returns what leads from there to its applied configuration with diff on top.
func (s *session) lacking(ctx context.Context, conn device.Conn, diff leaf.Diff) (leaf.Diff, error) {
	seen, err := look(ctx, s.store, conn, s.target, diff)
	if err == nil && len(seen.reading.Unread)+len(seen.record.Gaps) > 0 {
		err = s.step(ctx, func(st *store.State) error { rules.Observe(st, s.target.Name, seen.gaps()); return nil })
	}
	if err != nil {
		return nil, err
	}
	return seen.drift().Invert(), nil
}

func (s *session) repair(ctx context.Context, conn device.Conn, repair, diff leaf.Diff) error {
	w, err := s.shield(ctx, conn, repair, diff)
	if err != nil {
		return err
	}
	return s.apply(ctx, conn, w.diff, w.config, device.Timer{})
}

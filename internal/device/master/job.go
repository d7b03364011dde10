package master

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// do carries out a job. An error is transient: the job is done again on the next connection.
func (s *session) do(ctx context.Context, conn device.Conn, job *rules.Job) (rules.Outcome, error) {
	var err error
	timed := !job.Deadline.IsZero() && s.target.Endpoint.Profile.CommitConfirmed
	switch job.Action {
	case rules.ActionSend:
		err = s.send(ctx, conn, job, timed)
	case rules.ActionUndo:
		if timed {
			err = conn.Cancel(ctx, timerID(job))
		}
		if err == nil || device.IsRefusal(err) {
			err = s.converge(ctx, conn, job.Diff)
		}
	case rules.ActionSync:
		err = s.synchronize(ctx, conn, nil)
	case rules.ActionConfirm:
		// A refusal means that the device's timer has fired, or that an earlier attempt got through.
		if err = conn.Confirm(ctx, timerID(job)); device.IsRefusal(err) {
			err = s.converge(ctx, conn, job.Diff)
		}
	}
	outcome, err := outcomeOf(err)
	outcome.Armed = timed && job.Action == rules.ActionSend && len(job.Diff) > 0
	return outcome, err
}

// doUnsynchronized carries out a job on a device that lacks its applied configuration, where a rollback's diff
// alone would mean nothing: the device is offered all that is applied after it.
func (s *session) doUnsynchronized(ctx context.Context, conn device.Conn, job *rules.Job) (rules.Outcome, error) {
	if job.Action == rules.ActionSend {
		return outcomeOf(s.synchronize(ctx, conn, job.Diff))
	}
	return s.do(ctx, conn, job)
}

// outcomeOf tells a device's last word from a transient error.
func outcomeOf(err error) (rules.Outcome, error) {
	if refusal, ok := errors.AsType[*device.Refusal](err); ok {
		return rules.Outcome{Refusal: &rules.Refusal{Kind: failure.Kind(refusal.Code), Text: refusal.Text}}, nil
	}
	return rules.Outcome{}, err
}

func timerID(job *rules.Job) string { return fmt.Sprintf("lockstep-%d", job.Index) }

func (s *session) send(ctx context.Context, conn device.Conn, job *rules.Job, timed bool) error {
	for _, undo := range job.Retry {
		if err := s.converge(ctx, conn, undo); err != nil {
			return err
		}
	}
	var timer device.Timer
	if timed {
		// The device's timer runs a little longer than Lockstep's, so that a confirmation in time finds it running.
		timer = device.Timer{ID: timerID(job), Within: max(time.Until(job.Deadline), 0).Round(time.Second) + time.Second}
		// While an earlier attempt is pending, the device takes no other Set.
		if job.Again {
			if err := conn.Cancel(ctx, timer.ID); err != nil && !device.IsRefusal(err) {
				return err
			}
		}
	}
	return conn.Apply(ctx, job.Diff, s.after(job.Diff), timer)
}

// converge sends what of diff the device still lacks. Often that is nothing, and a device
// that refuses to have a path set would refuse its undo as well.
func (s *session) converge(ctx context.Context, conn device.Conn, diff leaf.Diff) error {
	// What has left the model is not Lockstep's to touch any more.
	diff = slices.DeleteFunc(slices.Clone(diff), func(e leaf.Edit) bool {
		p, err := path.Parse(string(e.Path))
		if err == nil {
			_, _, err = s.target.Model.Resolve(p)
		}
		return err != nil
	})
	needed, err := device.Differences(ctx, conn, s.target.Model, diff, s.after(diff))
	if device.IsRefusal(err) {
		needed, err = diff, nil
	}
	if err != nil {
		return err
	}
	return conn.Apply(ctx, needed, s.after(diff), device.Timer{})
}

// after returns what the device is to hold once it has diff.
func (s *session) after(diff leaf.Diff) device.Config {
	return func(ctx context.Context, under leaf.Path) ([]leaf.Leaf, error) {
		applied, err := s.store.Applied(ctx, s.target.Name, under)
		return diff.Under(under).Apply(applied), err
	}
}

// synchronize makes the device hold its applied configuration, and diff on top of that.
func (s *session) synchronize(ctx context.Context, conn device.Conn, diff leaf.Diff) error {
	uncovered := s.uncovered.Load() // Once this is false, the import is part of what is read next.
	applied, err := s.after(diff)(ctx, leaf.Root)
	if err != nil {
		return err
	}
	held, err := conn.Read(ctx)
	if err != nil {
		return err
	}
	var kept leaf.Diff
	drift := device.Drift(s.target.Model, applied, held.Leaves)
	if uncovered {
		kept, drift = Extras(drift)
	}
	return conn.Apply(ctx, drift.Invert(), s.after(diff.Then(kept)), device.Timer{})
}

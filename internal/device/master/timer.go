package master

import (
	"context"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

func timerID(job *rules.Job) string { return fmt.Sprintf("lockstep-%d", job.Index) }

// timed reports whether a job's change runs on the device's own timer.
func (s *session) timed(conn device.Conn, job *rules.Job) bool {
	if locker, ok := conn.(device.Locker); ok {
		return !job.Deadline.IsZero() && locker.Timed()
	}
	return !job.Deadline.IsZero() && s.target.Endpoint.Profile.CommitConfirmed
}

// cancel has a device take back a job's change, if that awaits confirmation.
func (s *session) cancel(ctx context.Context, conn device.Conn, job *rules.Job) (warning string, err error) {
	if err := conn.Cancel(ctx, timerID(job)); err != nil && !device.IsRefusal(err) {
		return "", err
	}
	return s.afterTimer(ctx, conn, job)
}

// afterTimer reads all of a NETCONF device whose timer may have fired, since that puts a whole configuration back,
// and not always the right one. A device that has lost everything gets it again. Any other difference may be drift,
// which nobody has asked to be repaired.
func (s *session) afterTimer(ctx context.Context, conn device.Conn, job *rules.Job) (warning string, err error) {
	if _, whole := conn.(device.Locker); !whole {
		return "", nil
	}
	seen, err := look(ctx, s.store, conn, s.target, nil)
	if device.IsRefusal(err) {
		return "", nil // What follows reads less, and says so if it cannot.
	} else if err != nil {
		return "", err
	}
	if seen.emptied() {
		_, err = s.synchronize(ctx, conn, nil)
		return "the device came back empty from its own rollback, and was given its configuration again", err
	}
	own := leaf.NewPathSet(slices.Concat(job.Diff.Paths(), job.Diff.Removed().Paths()))
	if drift := seen.drift().Where(func(e leaf.Edit) bool { return !own.Contains(e.Path) }); len(drift) > 0 {
		return fmt.Sprintf("after its own rollback, the device also differs elsewhere: %s; to repair that, run %s",
			s.describe(drift.Invert()), failure.Command("sync", s.target.Name)), nil
	}
	return "", nil
}

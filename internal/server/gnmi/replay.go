package gnmi

import (
	"context"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"

	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// clockSkew is how far a client's "now" may lie ahead of the server's.
const clockSkew = 2 * time.Second

// replay serves the history extension, from the store. State has no history.
func (s *subscription) replay(ctx context.Context, h *gnmi_ext.History) error {
	switch span := h.GetRange(); {
	case h.Request == nil:
		return failure.Invalid.Errorf("%s needs a snapshot time or a range", historyExtension)
	case span == nil && s.list.Mode != gnmi.SubscriptionList_ONCE:
		return failure.Invalid.Errorf("a snapshot of history needs the mode ONCE")
	case span == nil:
		at := time.Unix(0, h.GetSnapshotTime())
		_, err := s.sendSnapshot(ctx, at, at)
		return err
	case s.list.Mode != gnmi.SubscriptionList_STREAM:
		return failure.Invalid.Errorf("a range of history needs the mode STREAM")
	case span.Start > span.End:
		return failure.Invalid.Errorf("the range of history starts after its end")
	default:
		return s.replayRange(ctx, time.Unix(0, span.Start), time.Unix(0, span.End))
	}
}

// replayRange sends a commit at the very start as an update, not as part of the initial data.
func (s *subscription) replayRange(ctx context.Context, start, end time.Time) error {
	before := start
	if start.UnixNano() > 0 {
		before = start.Add(-time.Nanosecond)
	}
	from, err := s.sendSnapshot(ctx, before, start)
	if err != nil {
		return err
	}
	f := newFeed(s, s.queries, timing{}, from)
	f.end = end
	return f.run(ctx)
}

// sendSnapshot sends the initial data as it was at a time, and returns that revision.
func (s *subscription) sendSnapshot(ctx context.Context, at, stamp time.Time) (rules.Revision, error) {
	ahead := time.Until(at)
	if ahead > clockSkew {
		return 0, failure.Unimplemented.Errorf("%s lies in the future; history ends now", at.UTC().Format(time.RFC3339))
	}
	pause.For(ctx, ahead)
	revision, err := s.core.Store.RevisionAt(ctx, at)
	if err == nil && !s.list.UpdatesOnly {
		err = s.sendConfig(ctx, s.queries, revision, stamp)
	}
	if err != nil {
		return 0, err
	}
	return revision, s.sendSync()
}

package gnmi

import (
	"context"
	"errors"
	"io"
	"iter"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/candidate"
)

// subscription is one Subscribe call. It has no queue: whatever sends waits for the client, and then goes on from
// the store or from the device's stream. So a slow client holds up only itself.
type subscription struct {
	*Server
	list    *gnmi.SubscriptionList
	queries []*query
	timings map[*query]timing
	// selected is what each name and selector stood for at the start.
	selected map[change.Target][]change.Target

	sending sync.Mutex
	stream  gnmi.GNMI_SubscribeServer
}

// Subscribe sends one update a leaf: configuration as it is committed, and state as the devices report it.
func (s *Server) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	ctx, end := context.WithCancelCause(stream.Context())
	defer end(nil)
	first, err := stream.Recv()
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if first.GetSubscribe() == nil {
		return failure.Invalid.Errorf("the first request must be a subscription list; there is no subscription to poll yet")
	}
	ext, err := s.readExtensions(ctx, first.Extension, "Subscribe", modelsExtension, depthExtension, historyExtension)
	if err != nil {
		return err
	}
	sub := &subscription{Server: s, list: first.GetSubscribe(), stream: stream, timings: map[*query]timing{}}
	if err := sub.resolve(ctx, ext); err != nil {
		return err
	}
	polls := make(chan struct{})
	go func() {
		if err := s.surviving(func() error { return sub.receive(ctx, polls) })(); err != nil {
			end(err)
		}
	}()
	switch {
	case ext.history != nil:
		err = sub.replay(ctx, ext.history)
	case sub.list.Mode == gnmi.SubscriptionList_ONCE:
		err = sub.once(ctx)
	case sub.list.Mode == gnmi.SubscriptionList_POLL:
		err = sub.poll(ctx, polls)
	default:
		err = sub.follow(ctx)
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (s *subscription) resolve(ctx context.Context, ext extensions) error {
	if id, err := header(ctx, candidate.MetadataKey); err != nil || id != "" {
		return failure.Unimplemented.Errorf("Subscribe cannot join a candidate; use Get")
	}
	if _, known := gnmi.SubscriptionList_Mode_name[int32(s.list.Mode)]; !known {
		return failure.Invalid.Errorf("%d is not a mode of a subscription list", s.list.Mode)
	}
	if len(s.list.Subscription) == 0 {
		return failure.Invalid.Errorf("the subscription list is empty")
	}
	r, err := s.newResolver(ctx, s.list.Prefix, s.list.Encoding, s.list.UseModels, ext.depth)
	if err != nil {
		return err
	}
	s.selected = r.selected
	for _, wanted := range s.list.Subscription {
		queries, err := r.resolve(ctx, wanted.GetPath())
		if err != nil {
			return err
		}
		t, err := timingOf(wanted)
		if err != nil && s.list.Mode == gnmi.SubscriptionList_STREAM {
			return queries[0].wrap(err)
		}
		for _, q := range queries {
			s.queries, s.timings[q] = append(s.queries, q), t
		}
	}
	return nil
}

// receive passes polls on until the client has no more to say, which does not end a stream of updates.
func (s *subscription) receive(ctx context.Context, polls chan<- struct{}) error {
	for {
		req, err := s.stream.Recv()
		switch {
		case errors.Is(err, io.EOF):
			close(polls)
			return nil
		case err != nil:
			return err
		case req.GetPoll() == nil:
			return failure.Invalid.Errorf("a call has one subscription list, and only polls may follow it; make another call")
		case s.list.Mode != gnmi.SubscriptionList_POLL:
			return failure.Invalid.Errorf("a poll needs a subscription with the mode POLL, not %s", s.list.Mode)
		}
		if _, err := s.readExtensions(ctx, req.Extension, "a poll"); err != nil {
			return err
		}
		select {
		case polls <- struct{}{}:
		case <-ctx.Done():
			return nil
		}
	}
}

func (s *subscription) once(ctx context.Context) error {
	if s.list.UpdatesOnly {
		return s.sendSync()
	}
	_, latest, err := s.core.Store.Revisions(ctx)
	if err == nil {
		err = s.sendConfig(ctx, s.queries, latest, time.Now())
	}
	if err == nil {
		err = s.sendState(ctx)
	}
	if err != nil {
		return err
	}
	return s.sendSync()
}

func (s *subscription) poll(ctx context.Context, polls <-chan struct{}) error {
	for more := true; more; {
		if err := s.unchanged(ctx); err != nil {
			return err
		}
		if err := s.once(ctx); err != nil {
			return err
		}
		select {
		case _, more = <-polls:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// sendConfig sends all the configuration of some queries at a revision.
func (s *subscription) sendConfig(ctx context.Context, queries []*query, at rules.Revision, stamp time.Time) error {
	for _, q := range queries {
		if !q.config {
			continue
		}
		matches, err := s.stored(ctx, q, at)
		if err == nil {
			err = s.send(q, stamp, q.data(leavesOf(matches)))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// sendState sends the state of every query. A path that a device refuses has none, unless the device refuses them all.
func (s *subscription) sendState(ctx context.Context) error {
	refusals := make([]error, len(s.queries))
	if err := s.each(ctx, s.queries, func(ctx context.Context, n int, q *query) error {
		if !q.state {
			return nil
		}
		matches, err := s.availableState(ctx, q)
		if kind, _ := failure.KindOf(err); refuses(codes.Code(kind)) {
			refusals[n] = err
			return nil
		} else if err != nil {
			return err
		}
		return s.send(q, time.Now(), q.stateData(matches))
	}); err != nil {
		return err
	}
	served := map[change.Target]bool{}
	for n, q := range s.queries {
		served[q.device.Name] = served[q.device.Name] || q.state && refusals[n] == nil
	}
	for n, q := range s.queries {
		if refusals[n] != nil && !served[q.device.Name] {
			return refusals[n]
		}
	}
	return nil
}

// notificationSize is where a notification is cut, well under the 4 MiB that gRPC clients accept by default.
const notificationSize = 256 << 10

// send sends updates and deletes, if there are any.
func (s *subscription) send(q *query, stamp time.Time, data iter.Seq[datum]) error {
	n, size := q.notification(stamp), 0
	flush := func() error {
		if size == 0 {
			return nil
		}
		resp := &gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: n}}
		n, size = q.notification(stamp), 0
		return s.respond(resp)
	}
	for d := range data {
		if d.Value == leaf.Absent {
			n.Delete = append(n.Delete, q.path(d.elems))
		} else {
			n.Update = append(n.Update, q.leafUpdate(d))
		}
		if size += len(q.device.Name) + len(d.Path) + len(d.Value); size >= notificationSize {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	return flush()
}

func (s *subscription) sendSync() error {
	return s.respond(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}})
}

func (s *subscription) respond(resp *gnmi.SubscribeResponse) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	return s.stream.Send(resp)
}

package simulator

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
)

const defaultSampleInterval = time.Second

// watch is one path of a subscription, and what the subscriber was last told about it.
type watch struct {
	route    route
	onChange bool
	interval time.Duration // between full reports; 0: none
	due      time.Time
	told     map[string]sample
}

type sample struct {
	path *gnmi.Path
	text string
}

type subscriber struct {
	*Device
	stream  gnmi.GNMI_SubscribeServer
	list    *gnmi.SubscriptionList
	view    view
	watches []*watch
}

// Subscribe serves ONCE, POLL and STREAM, with one update a leaf.
func (s service) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	sub, err := s.newSubscriber(stream, first.GetSubscribe())
	if err != nil {
		return err
	}
	changed := s.nextChange()
	if err := sub.synchronize(sub.list.UpdatesOnly); err != nil {
		return err
	}
	switch sub.list.Mode {
	case gnmi.SubscriptionList_POLL:
		return sub.poll()
	case gnmi.SubscriptionList_STREAM:
		return sub.follow(changed)
	}
	return nil
}

func (d *Device) newSubscriber(stream gnmi.GNMI_SubscribeServer, list *gnmi.SubscriptionList) (*subscriber, error) {
	if list == nil {
		return nil, invalid("the first request must be a subscription list")
	}
	v, err := d.view(gnmi.GetRequest_ALL, list.Encoding)
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	s := &subscriber{Device: d, stream: stream, list: list, view: v}
	for _, sub := range list.Subscription {
		w := &watch{onChange: sub.Mode != gnmi.SubscriptionMode_SAMPLE, interval: time.Duration(sub.HeartbeatInterval)}
		if !w.onChange {
			w.interval = cmp.Or(time.Duration(sub.SampleInterval), defaultSampleInterval)
		}
		if !w.onChange && w.interval < defaultSampleInterval && v.quirks.has(SlowSamples) {
			return nil, invalid("the shortest sample interval is %s", defaultSampleInterval)
		}
		if w.route, err = v.quirks.route(d.origins, list.Prefix, sub.Path); err != nil {
			return nil, err
		}
		if err := d.failRead(w.route); err != nil {
			return nil, err
		}
		w.due = time.Now().Add(w.interval)
		s.watches = append(s.watches, w)
	}
	return s, nil
}

func (s *subscriber) synchronize(silently bool) error {
	for _, w := range s.watches {
		if n := s.look(w, true); !silently {
			if err := s.send(n); err != nil {
				return err
			}
		}
	}
	return s.stream.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}})
}

func (s *subscriber) poll() error {
	for {
		req, err := s.stream.Recv()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case req.GetPoll() == nil:
			return invalid("only polls may follow the subscription list")
		}
		if err := s.synchronize(s.list.UpdatesOnly); err != nil {
			return err
		}
	}
}

func (s *subscriber) follow(changed <-chan struct{}) error {
	for {
		select {
		case <-s.stream.Context().Done():
			return nil
		case <-changed:
			changed = s.nextChange()
		case <-time.After(s.untilDue()):
		}
		for _, w := range s.watches {
			due := w.interval > 0 && !time.Now().Before(w.due)
			if due {
				w.due = time.Now().Add(w.interval)
			}
			if !due && !w.onChange {
				continue
			}
			if err := s.send(s.look(w, due)); err != nil {
				return err
			}
		}
	}
}

func (s *subscriber) untilDue() time.Duration {
	wait := time.Hour
	for _, w := range s.watches {
		if w.interval > 0 {
			wait = min(wait, time.Until(w.due))
		}
	}
	return wait
}

// look returns what changed since the last look, and with all also what did not.
func (s *subscriber) look(w *watch, all bool) *gnmi.Notification {
	s.mu.Lock()
	defer s.mu.Unlock()
	n, now := notification(s.list.Prefix, nil), map[string]sample{}
	matches := s.root.find(w.route, s.view.children)
	for _, found := range matches {
		s.view.eachLeaf(found, func(l *node) {
			path, seen := l.path(), sample{l.proto(), s.view.text(l)}
			if now[path] = seen; all || w.told[path].text != seen.text {
				n.Update = append(n.Update, &gnmi.Update{Path: seen.path, Val: s.encode(seen.text)})
			}
		})
	}
	for path, old := range w.told {
		if _, ok := now[path]; !ok {
			n.Delete = append(n.Delete, old.path)
		}
	}
	w.told = now
	if s.view.quirks.has(AtomicNotifications) && len(n.Update)+len(n.Delete) > 0 && len(matches) == 1 && matches[0].kind != leaf && matches[0].kind != list &&
		!slices.ContainsFunc(w.route, step.wild) {
		return s.atomic(matches[0])
	}
	return n
}

// atomic returns all that a node holds, which says that whatever else it held is gone.
func (s *subscriber) atomic(at *node) *gnmi.Notification {
	n := notification(nil, nil)
	n.Atomic, n.Prefix = true, at.proto()
	n.Prefix.Target = s.list.Prefix.GetTarget()
	s.view.eachLeaf(at, func(l *node) {
		n.Update = append(n.Update, &gnmi.Update{Path: &gnmi.Path{Elem: l.proto().Elem[len(n.Prefix.Elem):]}, Val: s.encode(s.view.text(l))})
	})
	return n
}

func (s *subscriber) encode(text string) *gnmi.TypedValue {
	if s.view.encoding == gnmi.Encoding_PROTO {
		return stored(text).typed()
	}
	return s.view.wrapJSON(text)
}

func (s *subscriber) send(n *gnmi.Notification) error {
	if len(n.Update)+len(n.Delete) == 0 && !n.Atomic {
		return nil
	}
	return s.stream.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: n}})
}

// nextChange returns a channel that is closed when the data next changes.
func (d *Device) nextChange() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.changed == nil {
		d.changed = make(chan struct{})
	}
	return d.changed
}

func (d *Device) wakeSubscribers() {
	if d.changed != nil {
		close(d.changed)
		d.changed = nil
	}
}

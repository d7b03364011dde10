package netconf

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// The intervals of a subscription that leaves the choice to the device, and of one that asks for the shortest.
const (
	chosenInterval   = 10 * time.Second
	shortestInterval = time.Second
)

// Subscribe implements device.Conn for the mode STREAM, by reading the device again and again.
// That would miss a change that lasts only a moment, so ON_CHANGE is refused.
func (c *Conn) Subscribe(ctx context.Context, list *gnmi.SubscriptionList) (device.Stream, error) {
	s := &sampler{ctx: ctx, conn: c}
	for _, sub := range list.GetSubscription() {
		if sub.GetMode() == gnmi.SubscriptionMode_ON_CHANGE || list.GetMode() != gnmi.SubscriptionList_STREAM {
			return nil, &device.Refusal{Code: codes.Unimplemented, Text: "the state of a NETCONF device can only be sampled; use the mode SAMPLE"}
		}
		p, err := path.FromProto(list.Prefix, sub.Path)
		if err != nil {
			return nil, err
		}
		sample := &sample{path: p, every: chosenInterval}
		if sub.GetMode() == gnmi.SubscriptionMode_SAMPLE {
			sample.every = cmp.Or(time.Duration(sub.SampleInterval), shortestInterval)
		}
		if sample.pattern, err = c.model.Pattern(p); err != nil {
			return nil, err
		}
		s.samples = append(s.samples, sample)
	}
	return s, nil
}

// sampler is a subscription. It reads only while its caller waits in Recv, so a slow one costs the device nothing.
type sampler struct {
	ctx     context.Context
	conn    *Conn
	samples []*sample
	synced  bool
}

type sample struct {
	path    path.Path
	pattern schema.Pattern
	every   time.Duration
	// due is zero before the first sample, and had holds the leaves of the latest.
	due time.Time
	had map[leaf.Path]bool
}

func (s *sampler) Send(*gnmi.SubscribeRequest) error {
	return errors.New("a sampled subscription takes no poll")
}

func (s *sampler) Recv() (*gnmi.SubscribeResponse, error) {
	next := slices.MinFunc(s.samples, func(a, b *sample) int { return a.due.Compare(b.due) })
	if !next.due.IsZero() && !s.synced {
		s.synced = true
		return &gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}}, nil
	}
	select {
	case <-time.After(time.Until(next.due)):
	case <-s.conn.Done(): // The read says why.
	case <-s.ctx.Done():
		return nil, s.ctx.Err()
	}
	began := time.Now()
	held, err := s.conn.Get(s.ctx, next.path, gnmi.GetRequest_ALL)
	if err != nil {
		return nil, err
	}
	// However slow the device is, it is left to the master for half of the time.
	next.due = began.Add(max(next.every, 2*time.Since(began)))
	return &gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: next.notification(held, began)}}, nil
}

func (s *sample) notification(held *tree.Tree, at time.Time) *gnmi.Notification {
	n, has := &gnmi.Notification{Timestamp: at.UnixNano()}, map[leaf.Path]bool{}
	for _, m := range held.Find(s.pattern, tree.View{}) {
		value := &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: m.JSON(tree.JSONIETF)}}
		n.Update = append(n.Update, &gnmi.Update{Path: m.Path().Proto(), Val: value})
		for _, l := range m.Leaves() {
			has[l.Path] = true
		}
	}
	for gone := range s.had {
		if has[gone] {
			continue
		}
		if p, err := path.Parse(string(gone)); err == nil {
			n.Delete = append(n.Delete, p.Proto())
		}
	}
	s.had = has
	return n
}

package gnmi

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

const (
	// devicePatience is how long a silent device holds up the sync_response.
	devicePatience = 5 * time.Second
	// retryAway and retryRefused are the average times between attempts to subscribe to a device.
	retryAway    = 500 * time.Millisecond
	retryRefused = 30 * time.Second
)

// relay passes state on to a STREAM subscriber from one subscription to a device, over as many connections as it takes.
type relay struct {
	*subscription
	sources []source
	// told holds, for each query, the leaves that the client has. That turns the delete of a list entry into
	// deletes of its state alone, and shows what has vanished while the device was away.
	told    map[*query]map[leaf.Path]report
	attempt int
	// accepted means that the device has answered this attempt with data or a sync_response.
	accepted bool
	// reported says that the sync_response need not wait for this relay any longer; synced, that it is out.
	reported func()
	synced   <-chan struct{}
}

// source is a path that a device is asked for, on behalf of a query.
type source struct {
	*query
	at path.Path
}

type report struct {
	value   leaf.Value
	sent    time.Time
	attempt int
}

func (s *subscription) newRelay(sources []source, reported func(), synced <-chan struct{}) *relay {
	r := &relay{subscription: s, sources: sources, told: map[*query]map[leaf.Path]report{}, reported: reported, synced: synced}
	for _, src := range sources {
		r.told[src.query] = map[leaf.Path]report{}
	}
	return r
}

// relayState serves the queries of one device. A device refuses a whole subscription for one path that it lacks,
// so after a refusal each path gets its own. The subscriber's call ends only if the device refuses them all.
func (s *subscription) relayState(ctx context.Context, queries []*query, reported func(), synced <-chan struct{}) error {
	var together, apart []source
	for _, q := range queries {
		together, apart = append(together, source{q, q.canonical()}), append(apart, q.sources()...)
	}
	whole := s.newRelay(together, reported, synced)
	if len(apart) == 0 || len(apart) == 1 && apart[0].at.String() == together[0].at.String() {
		return whole.run(ctx, func(refusal *device.Refusal) error { return verdict(queries, refusal) })
	}
	if err := whole.run(ctx, func(refusal *device.Refusal) error { return refusal }); !device.IsRefusal(err) {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	var unreported, unrefused atomic.Int64
	unreported.Store(int64(len(apart)))
	unrefused.Store(int64(len(apart)))
	for _, src := range apart {
		r := s.newRelay([]source{src}, sync.OnceFunc(func() {
			if unreported.Add(-1) == 0 {
				reported()
			}
		}), synced)
		r.inherit(whole)
		var counted bool
		group.Go(s.surviving(func() error {
			return r.run(ctx, func(refusal *device.Refusal) error {
				if counted || refusal.Code == codes.NotFound {
					return nil
				}
				if counted = true; unrefused.Add(-1) > 0 {
					return nil
				}
				return verdict(queries, refusal)
			})
		}))
	}
	return group.Wait()
}

// inherit takes over what an earlier relay has told the client of the relay's one source.
func (r *relay) inherit(earlier *relay) {
	src := r.sources[0]
	pattern, err := src.device.Model.Pattern(src.at)
	for p, last := range earlier.told[src.query] {
		if err == nil && pattern.Matches(p) {
			r.told[src.query][p] = last
		}
	}
	r.attempt = earlier.attempt + 1
}

// sources returns the query's path or, if that does not start with one top-level node, each that it reaches.
func (q *query) sources() (all []source) {
	if q.pattern.Prefix() != leaf.Root {
		return []source{{q, q.canonical()}}
	}
	root := q.pattern.Root()
	for _, top := range q.device.Model.Root().Children() {
		var has survey
		if has.subtree(top); has.state && (root.Final || slices.ContainsFunc(root.Next, func(s *schema.Selector) bool { return s.Node == top })) {
			all = append(all, source{q, path.Path{{Name: top.PathName}}})
		}
	}
	return all
}

// verdict returns the error that ends a subscription which a device has refused, or nil if it can do without the device.
// NotFound is no data yet, which is no error.
func verdict(queries []*query, refusal *device.Refusal) error {
	n := slices.IndexFunc(queries, (*query).needsDevice)
	if n < 0 || refusal.Code == codes.NotFound {
		return nil
	}
	q := queries[n]
	return failure.Kind(refusal.Code).Errorf("%s: %.500s: the device refused the subscription: %s", q.device.Name, q.elems, refusal.Text)
}

// run subscribes again and again, until the call ends or refused returns an error.
func (r *relay) run(ctx context.Context, refused func(*device.Refusal) error) error {
	for ; ; r.attempt++ {
		silence := time.AfterFunc(devicePatience, r.reported)
		r.accepted = false
		err := r.core.Fleet.Read(ctx, r.sources[0].device, func(conn device.Conn) error { return r.pass(ctx, conn, silence) })
		silence.Stop()
		wait := retryAway
		if refusal, ok := errors.AsType[*device.Refusal](err); ok && (!r.accepted || refuses(refusal.Code)) {
			if err := refused(refusal); err != nil {
				return err
			}
			if refuses(refusal.Code) {
				wait = retryRefused
			}
		}
		r.reported()
		if pause.For(ctx, wait/2+rand.N(wait)); ctx.Err() != nil {
			return ctx.Err()
		}
	}
}

// refuses tells a device's verdict on a path from what may pass.
func refuses(code codes.Code) bool {
	return code == codes.InvalidArgument || code == codes.Unimplemented || code == codes.PermissionDenied || code == codes.FailedPrecondition
}

func (r *relay) isSynced() bool {
	select {
	case <-r.synced:
		return true
	default:
		return false
	}
}

// request always asks for the initial state, and for every sample: told needs them.
func (r *relay) request() *gnmi.SubscriptionList {
	list := &gnmi.SubscriptionList{Mode: gnmi.SubscriptionList_STREAM, Encoding: gnmi.Encoding_PROTO}
	for _, src := range r.sources {
		t := r.timings[src.query]
		sub := &gnmi.Subscription{Path: src.at.Proto(), Mode: t.mode}
		if !t.shortest {
			sub.SampleInterval = uint64(t.sample)
		}
		if t.sample == 0 {
			sub.HeartbeatInterval = uint64(t.heartbeat)
		}
		list.Subscription = append(list.Subscription, sub)
	}
	return list
}

// canonical returns the path as the model spells it, up to its first wildcard. From there it is the client's.
func (q *query) canonical() path.Path {
	exact, _ := path.Parse(string(q.pattern.Prefix())) // It was printed from a path.
	if last := len(exact) - 1; last >= 0 && len(exact[last].Keys) == 0 {
		exact[last].Keys = q.elems[last].Keys
	}
	return append(exact, q.elems[len(exact):]...)
}

// pass relays one subscription to the device, until it ends.
func (r *relay) pass(ctx context.Context, conn device.Conn, silence *time.Timer) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := conn.Subscribe(ctx, r.request())
	for err == nil {
		var resp *gnmi.SubscribeResponse
		if resp, err = stream.Recv(); err != nil {
			break
		}
		r.accepted = true
		waiting := silence.Stop() // The time that the client takes is not the device's.
		if resp.GetSyncResponse() {
			err = r.settle(ctx)
		} else if err = r.forward(resp.GetUpdate()); waiting {
			silence.Reset(devicePatience)
		}
	}
	return err
}

// settle follows the device's initial state: what that lacked is gone.
func (r *relay) settle(ctx context.Context) error {
	for q, told := range r.told {
		gone := forget(told, func(_ leaf.Path, last report) bool { return last.attempt != r.attempt })
		if err := r.send(q, time.Now(), q.data(gone)); err != nil {
			return err
		}
	}
	r.reported()
	select {
	case <-r.synced:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

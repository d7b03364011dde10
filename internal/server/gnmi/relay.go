package gnmi

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

const (
	// devicePatience is how long a silent device holds up the sync_response.
	devicePatience = 5 * time.Second
	// retryAway and retryRefused are the average times between attempts to subscribe to a device.
	retryAway    = 500 * time.Millisecond
	retryRefused = 30 * time.Second
)

// relay passes one device's state on to a STREAM subscriber, over as many connections as it takes.
type relay struct {
	*subscription
	// told holds, for each query, the leaves that the client has. That turns the delete of a list entry into
	// deletes of its state alone, and shows what has vanished while the device was away.
	told map[*query]map[leaf.Path]report
	// own are the queries of this device.
	own     []*query
	attempt int
	// reported says that the sync_response need not wait for this device any longer; synced, that it is out.
	reported func()
	synced   <-chan struct{}
}

type report struct {
	value   leaf.Value
	sent    time.Time
	attempt int
}

func newRelay(s *subscription, queries []*query, reported func(), synced <-chan struct{}) *relay {
	r := &relay{subscription: s, own: queries, told: map[*query]map[leaf.Path]report{}, reported: reported, synced: synced}
	for _, q := range queries {
		r.told[q] = map[leaf.Path]report{}
	}
	return r
}

func (r *relay) run(ctx context.Context) error {
	defer r.reported()
	for ; ; r.attempt++ {
		silence := time.AfterFunc(devicePatience, r.reported)
		err := r.core.Fleet.Read(ctx, r.own[0].device, func(conn device.Conn) error { return r.pass(ctx, conn, silence) })
		silence.Stop()
		wait := retryAway
		if code := status.Code(err); refuses(code) {
			// The device's text could quote the credentials that it was sent.
			if n := slices.IndexFunc(r.own, (*query).needsDevice); n >= 0 && !r.isSynced() {
				return r.own[n].wrap(failure.Kind(code).Errorf("the device refused the subscription with %s", code))
			}
			wait = retryRefused
		}
		r.reported()
		if err := pause(ctx, wait/2+rand.N(wait)); err != nil {
			return err
		}
	}
}

// refuses tells a device's verdict on a subscription from what may pass.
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
	for _, q := range r.own {
		t := r.timings[q]
		sub := &gnmi.Subscription{Path: q.canonical().Proto(), Mode: t.mode, SampleInterval: uint64(t.sample)}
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

// forget removes leaves, and returns them as deletes.
func forget(told map[leaf.Path]report, isGone func(leaf.Path, report) bool) (gone []leaf.Leaf) {
	for p, last := range told {
		if isGone(p, last) {
			delete(told, p)
			gone = append(gone, leaf.Leaf{Path: p})
		}
	}
	return gone
}

// forward sends the state in a notification, in canonical form. What the model does not accept is skipped.
func (r *relay) forward(n *gnmi.Notification) error {
	model, stamp := r.own[0].device.Model, time.Now()
	if n.GetTimestamp() != 0 {
		stamp = time.Unix(0, n.Timestamp)
	}
	held := tree.New(model)
	for _, u := range n.GetUpdate() {
		p, badPath := path.FromProto(n.Prefix, u.GetPath())
		if text, badValue := schema.JSONValue(u.GetVal()); badPath == nil && badValue == nil {
			held.Absorb(p, text, true)
		}
	}
	leaves, subtrees := deleted(model, n)
	for _, q := range r.own {
		data := slices.Collect(q.data(r.remove(q, leaves, subtrees)))
		for d := range q.stateData(held.Find(q.pattern, tree.View{Depth: q.depth})) {
			if r.note(q, d) {
				data = append(data, d)
			}
		}
		if r.list.UpdatesOnly && !r.isSynced() {
			continue
		}
		if err := r.send(q, stamp, slices.Values(data)); err != nil {
			return err
		}
	}
	return nil
}

// deleted returns the canonical paths that a notification deletes.
func deleted(model *schema.Model, n *gnmi.Notification) (leaves, subtrees []leaf.Path) {
	for _, given := range n.GetDelete() {
		p, err := path.FromProto(n.Prefix, given)
		if err != nil {
			continue
		}
		switch canonical, node, err := model.Resolve(p); {
		case err != nil:
		case node.HasValue():
			leaves = append(leaves, leaf.Path(canonical.String()))
		default:
			subtrees = append(subtrees, leaf.Path(canonical.String()))
		}
	}
	return leaves, subtrees
}

// remove returns the deletes that a query's client needs. Only a subtree costs a pass over all that it has.
func (r *relay) remove(q *query, leaves, subtrees []leaf.Path) (gone []leaf.Leaf) {
	for _, p := range leaves {
		if _, has := r.told[q][p]; has {
			delete(r.told[q], p)
			gone = append(gone, leaf.Leaf{Path: p})
		}
	}
	if len(subtrees) == 0 {
		return gone
	}
	set := leaf.NewPathSet(subtrees)
	return append(gone, forget(r.told[q], func(p leaf.Path, _ report) bool { return set.Overlaps(p) })...)
}

// note records a leaf, and reports whether it is to be sent.
func (r *relay) note(q *query, d datum) bool {
	t, last := r.timings[q], r.told[q][d.Path]
	due := !t.suppress || last.value != d.Value || t.heartbeat != 0 && time.Since(last.sent)+t.sample/2 >= t.heartbeat
	if due {
		last.sent = time.Now()
	}
	r.told[q][d.Path] = report{value: d.Value, sent: last.sent, attempt: r.attempt}
	return due
}

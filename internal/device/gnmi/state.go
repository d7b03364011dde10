package gnmi

import (
	"context"
	"errors"
	"io"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Get returns a tree that holds what the device has at a path, and perhaps more around it: wildcards are
// left for the caller's Tree.Find, because many devices have none. No data is an empty tree.
// A top-level node that the device refuses is left out, unless it refuses all that were asked for.
func (c *Conn) Get(ctx context.Context, p path.Path, t gnmi.GetRequest_DataType) (*tree.Tree, error) {
	places, err := device.Around(c.model, p)
	if err != nil {
		return nil, err
	}
	r := c.newReading(t != gnmi.GetRequest_CONFIG)
	var refusals []error
	for _, at := range places {
		if err := c.fetchAny(ctx, r, at.Elems(), t); transient(err) {
			return nil, err
		} else if err != nil {
			refusals = append(refusals, err)
		}
	}
	if len(refusals) > 0 && len(refusals) == len(places) {
		return nil, refusals[0]
	}
	return device.OfType(c.model, r.tree, t), nil
}

func (c *Conn) fetchAny(ctx context.Context, into *reading, p path.Path, t gnmi.GetRequest_DataType) error {
	byGet := c.profile.GetType != profile.GetConfig || t == gnmi.GetRequest_CONFIG
	if byGet || t == gnmi.GetRequest_ALL {
		if !byGet {
			t = gnmi.GetRequest_CONFIG
		}
		a := c.fetch(ctx, p, t)
		if into.absorbAll(a.notifications, p); byGet || a.err != nil {
			return a.err
		}
	}
	list := &gnmi.SubscriptionList{Mode: gnmi.SubscriptionList_ONCE, Encoding: gnmi.Encoding_PROTO, Subscription: []*gnmi.Subscription{{Path: p.Proto()}}}
	err := c.call(ctx, "Subscribe", func(ctx context.Context) error {
		stream, err := c.subscribe(ctx, list)
		for err == nil {
			var resp *gnmi.SubscribeResponse
			if resp, err = stream.Recv(); resp.GetSyncResponse() || errors.Is(err, io.EOF) {
				return nil
			}
			into.absorbAll([]*gnmi.Notification{resp.GetUpdate()}, p)
		}
		return err
	})
	if refused(err, codes.NotFound) {
		return nil
	}
	return err
}

// Subscribe sends a subscription list to the device, reshaped for it, and returns the stream, which lasts as long as ctx.
// The list's own target and origin are dropped, and so are the device's in its notifications. Values
// come in the list's encoding if the device has it. Recv ends with io.EOF, a Refusal or a transient error.
func (c *Conn) Subscribe(ctx context.Context, list *gnmi.SubscriptionList) (device.Stream, error) {
	explain := func(err error) error { return c.unlessLockedOut(ctx, "Subscribe", c.classify(ctx, "Subscribe", err)) }
	stream, err := c.subscribe(ctx, list)
	if err != nil {
		return nil, explain(err)
	}
	return relay{stream, explain}, nil
}

func (c *Conn) subscribe(ctx context.Context, list *gnmi.SubscriptionList) (gnmi.GNMI_SubscribeClient, error) {
	shaped := proto.CloneOf(list)
	shaped.Prefix, shaped.Encoding = c.prefix(), c.readEncoding(list.Encoding)
	shaped.Subscription = nil
	for _, sub := range list.Subscription {
		p, err := path.FromProto(list.Prefix, sub.Path)
		if err != nil {
			return nil, err
		}
		for _, origin := range c.origins(p) {
			each := proto.CloneOf(sub)
			each.Path = c.path(p)
			each.Path.Origin, shaped.Subscription = origin, append(shaped.Subscription, each)
		}
	}
	stream, err := c.client.Subscribe(ctx)
	if err != nil {
		return nil, err
	}
	// After io.EOF it is Recv that has the reason.
	if err := stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: shaped}}); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return stream, nil
}

type relay struct {
	gnmi.GNMI_SubscribeClient
	explain func(error) error
}

func (r relay) Recv() (*gnmi.SubscribeResponse, error) {
	resp, err := r.GNMI_SubscribeClient.Recv()
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, r.explain(err)
	}
	n := resp.GetUpdate()
	paths := append([]*gnmi.Path{n.GetPrefix()}, n.GetDelete()...)
	for _, u := range n.GetUpdate() {
		paths = append(paths, u.GetPath())
	}
	for _, p := range paths {
		if p != nil {
			p.Target, p.Origin = "", ""
		}
	}
	return resp, err
}

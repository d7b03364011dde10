package gnmi

import (
	"bytes"
	"context"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Read implements device.Conn.
func (c *Conn) Read(ctx context.Context, places ...device.Place) (device.Reading, error) {
	r := c.newReading(false)
	for _, at := range places {
		if err := c.fetch(ctx, r, at.Addressable().Elems, gnmi.GetRequest_CONFIG); err != nil {
			return device.Reading{}, err
		}
	}
	if len(places) > 0 {
		return r.result(), nil
	}
	var answered bool
	var unimplemented error
	for _, top := range c.topLevel() {
		if !top.Node.Config {
			continue
		}
		switch err := c.fetch(ctx, r, top.Elems, gnmi.GetRequest_CONFIG); {
		case refused(err, codes.Unimplemented), top.Node.Unlisted && refused(err, codes.InvalidArgument):
			unimplemented = err
		case err != nil:
			return device.Reading{}, err
		default:
			answered = true
		}
	}
	// Unimplemented is how a device says that it lacks a part of the model, unless it says so of every part.
	// Where nobody has claimed that it has the part, so is InvalidArgument.
	if !answered && unimplemented != nil {
		return device.Reading{}, unimplemented
	}
	return r.result(), nil
}

// topLevel stands in for the root, which some devices cannot get and others answer with every model that they have.
func (c *Conn) topLevel() []device.Place {
	var tops []device.Place
	root := device.Place{Node: c.model.Root()}
	for _, n := range root.Node.Children() {
		tops = append(tops, root.Child(n))
	}
	return tops
}

// reading collects what a device reports.
type reading struct {
	model   *schema.Model
	tree    *tree.Tree
	state   bool
	skipped []string
}

func (r *reading) result() device.Reading {
	return device.Reading{Leaves: r.tree.Leaves(leaf.Root), Skipped: r.skipped}
}

func (c *Conn) newReading(state bool) *reading {
	return &reading{model: c.model, tree: tree.New(c.model), state: state}
}

// fetch gets one path, because a single path without data would fail a Get of several.
func (c *Conn) fetch(ctx context.Context, into *reading, p path.Path, wanted gnmi.GetRequest_DataType) error {
	if c.profile.GetType == profile.GetAll || c.onlyAll.Load() {
		wanted = gnmi.GetRequest_ALL
	}
	err := c.get(ctx, into, p, wanted)
	if c.profile.GetType == profile.GetAuto && wanted != gnmi.GetRequest_ALL && refused(err, codes.Unimplemented, codes.InvalidArgument) {
		if again := c.get(ctx, into, p, gnmi.GetRequest_ALL); again == nil || transient(again) {
			c.onlyAll.Store(again == nil)
			return again
		}
	}
	return err
}

func (c *Conn) get(ctx context.Context, into *reading, p path.Path, t gnmi.GetRequest_DataType) error {
	req := &gnmi.GetRequest{Prefix: c.prefix(), Path: []*gnmi.Path{c.path(p)}, Type: t, Encoding: c.getEncoding()}
	var resp *gnmi.GetResponse
	err := c.call(ctx, "Get", func(ctx context.Context) (err error) {
		resp, err = c.client.Get(ctx, req)
		return err
	})
	for _, n := range resp.GetNotification() {
		into.absorb(n, p)
	}
	if refused(err, codes.NotFound) {
		return nil
	}
	return err
}

// getEncoding prefers JSON even where Sets are typed: leaf by leaf, an empty presence container cannot be reported.
func (c *Conn) getEncoding() gnmi.Encoding {
	if c.encoding == gnmi.Encoding_PROTO && len(c.encodings) > 0 {
		return c.readEncoding(gnmi.Encoding_JSON_IETF)
	}
	return c.readEncoding(c.encoding)
}

func (r *reading) absorb(n *gnmi.Notification, asked path.Path) {
	for _, u := range n.GetUpdate() {
		if u.GetVal().GetValue() == nil {
			continue
		}
		p, badPath := path.FromProto(n.Prefix, u.Path)
		text, badValue := schema.JSONValue(u.Val)
		if len(p) == 0 && u.Path == nil {
			p = asked
		}
		r.requalify(p, asked)
		if badPath != nil || badValue != nil {
			r.skipped = append(r.skipped, p.String())
		} else if !r.saysNothing(p, text) {
			r.skipped = append(r.skipped, slices.Repeat([]string{p.String()}, r.tree.Absorb(p, text, r.state))...)
		}
	}
}

// requalify gives a reply's path back the modules that the request named, where it is ambiguous without them.
func (r *reading) requalify(p, asked path.Path) {
	n := r.model.Root()
	for i := 0; n != nil && i < min(len(p), len(asked)); i++ {
		if meant := n.Child(asked[i].Name); meant != nil && meant.Name == p[i].Name && n.Child(p[i].Name) == nil {
			p[i].Name = asked[i].Name
		}
		n = n.Child(p[i].Name)
	}
}

// saysNothing recognizes the empty values that stand for "no data". Absorbing one would make up
// the list entries on its path. A top-level presence container has no parent to ask, so there {} is data.
func (r *reading) saysNothing(p path.Path, text []byte) bool {
	const longestEmpty = 16 // with white space
	if len(text) > longestEmpty {
		return false
	}
	switch string(bytes.Join(bytes.Fields(text), nil)) {
	case "", "null", "[]", "[{}]":
		return true
	case "{}":
		_, n, err := r.model.Resolve(p)
		return err != nil || len(p) > 1 || !n.Presence
	}
	return false
}

package gnmi

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

const (
	// A read of more than fewGets places has parallelGets under way at once.
	fewGets, parallelGets = 16, 4
	// maxNarrowing is how many Gets one read may spend on finding the readable parts of subtrees that were refused.
	maxNarrowing = 128
)

// Read implements device.Conn. Given places, it reports even all of them as unread rather than fail.
func (c *Conn) Read(ctx context.Context, places ...device.Place) (device.Reading, error) {
	r := c.newReading(false)
	var err error
	if len(places) == 0 {
		err = c.readAll(ctx, r)
	} else {
		err = c.readPlaces(ctx, r, places)
	}
	if err != nil {
		return device.Reading{}, err
	}
	return r.result(), nil
}

func (c *Conn) readAll(ctx context.Context, r *reading) error {
	tops := device.ConfigOnly(device.TopLevel(c.model))
	answers, err := c.fetchEach(ctx, tops)
	if err != nil {
		return err
	}
	var missing int
	var refusal error
	for i, top := range tops {
		if answers[i].err != nil && (refusal == nil || lacks(top, refusal) && !lacks(top, answers[i].err)) {
			refusal = answers[i].err
		}
		if lacks(top, answers[i].err) {
			missing++
		} else if err := c.take(ctx, r, top, answers[i]); err != nil {
			return err
		}
	}
	// A device that lacks every part, or whose every part is unread, cannot be read at all.
	unread := device.OutermostUnread(r.gaps)
	for _, top := range tops {
		if slices.ContainsFunc(unread, func(u device.Unread) bool { return u.Path.Contains(top.Path) }) {
			missing++
		}
	}
	switch {
	case missing < len(tops) || len(tops) == 0:
		return nil
	case refusal != nil:
		return refusal
	}
	return unread[0].Refusal()
}

// lacks recognizes how a device says that it does not have a top-level node: Unimplemented or, where nobody has
// claimed that it has the node, InvalidArgument.
func lacks(top device.Place, err error) bool {
	return refused(err, codes.Unimplemented) || top.Node.Unlisted && refused(err, codes.InvalidArgument)
}

func (c *Conn) readPlaces(ctx context.Context, r *reading, places []device.Place) error {
	var asked []device.Place
	for _, at := range places {
		if at.IsRoot() {
			return c.readAll(ctx, r)
		}
		asked = append(asked, at.Addressable())
	}
	answers, err := c.fetchEach(ctx, asked)
	for i := 0; err == nil && i < len(asked); i++ {
		var absent bool
		if absent, err = c.lacksTopOf(ctx, asked[i], answers[i].err); err == nil && !absent {
			err = c.take(ctx, r, asked[i], answers[i])
		}
	}
	return err
}

// lacksTopOf reports whether a Get was refused because the device lacks the whole top-level node, as readAll would find.
func (c *Conn) lacksTopOf(ctx context.Context, at device.Place, refusal error) (bool, error) {
	top := device.Place{Node: c.model.Root()}.Child(c.model.Root().Child(at.Elems()[0].Name))
	if !lacks(top, refusal) {
		return false, nil
	}
	if a := c.fetch(ctx, top.Elems(), gnmi.GetRequest_CONFIG); !lacks(top, a.err) {
		return false, a.transient()
	}
	for _, other := range c.probes() {
		if a := c.fetch(ctx, other.Elems(), gnmi.GetRequest_CONFIG); !device.IsRefusal(a.err) {
			return a.err == nil, a.err
		}
	}
	return false, nil
}

// take adds the answer about a place to a reading. Of a container that was refused, it reads the children that it can.
func (c *Conn) take(ctx context.Context, r *reading, at device.Place, a answer) error {
	if a.err == nil {
		r.absorbAll(a.notifications, at.Elems())
		return nil
	}
	if !device.IsRefusal(a.err) {
		return a.err
	}
	parts := device.ConfigOnly(at.Children())
	if at.Node.Kind != schema.Container || at.Node.Presence || r.narrowing+len(parts) > maxNarrowing {
		r.unread(at.Path, a.err)
		return nil
	}
	r.narrowing += len(parts)
	answers, err := c.fetchEach(ctx, parts)
	if err != nil {
		return err
	}
	// A device that refuses a container may well say "no data" of paths that it does not expect. So its word counts
	// only if it reports data too, and never for a list without keys.
	if !slices.ContainsFunc(answers, answer.hasData) {
		r.unread(at.Path, a.err)
		return nil
	}
	for i, part := range parts {
		if part.IsList() && answers[i].err == nil && !answers[i].hasData() {
			answers[i] = a
		}
		if err := c.take(ctx, r, part, answers[i]); err != nil {
			return err
		}
	}
	return nil
}

// answer is what a device said to one Get. NotFound is an answer without notifications.
type answer struct {
	notifications []*gnmi.Notification
	err           error
}

func (a answer) hasData() bool {
	return slices.ContainsFunc(a.notifications, func(n *gnmi.Notification) bool {
		return slices.ContainsFunc(n.GetUpdate(), func(u *gnmi.Update) bool {
			text, err := reported(u)
			return err == nil && !isBlank(text)
		})
	})
}

func (a answer) transient() error {
	if transient(a.err) {
		return a.err
	}
	return nil
}

// fetchEach gets the configuration at each place. It fails only with a transient error.
func (c *Conn) fetchEach(ctx context.Context, places []device.Place) ([]answer, error) {
	answers, settled := make([]answer, len(places)), make([]bool, len(places))
	if len(places) > fewGets {
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(parallelGets)
		for i, at := range places {
			group.Go(func() error {
				answers[i] = c.fetch(ctx, at.Elems(), gnmi.GetRequest_CONFIG)
				settled[i] = answers[i].err == nil || refused(answers[i].err, codes.Unimplemented, codes.InvalidArgument)
				return answers[i].transient()
			})
		}
		// Any other error may come from a device that takes one Get at a time, so those places are asked again.
		if err := group.Wait(); errors.Is(err, context.DeadlineExceeded) || errors.Is(err, errCredentials) {
			return nil, err
		}
	}
	for i, at := range places {
		if !settled[i] {
			answers[i] = c.fetch(ctx, at.Elems(), gnmi.GetRequest_CONFIG)
		}
		if err := answers[i].transient(); err != nil {
			return nil, err
		}
	}
	return answers, nil
}

// fetch gets one path, because a single path without data would fail a Get of several.
func (c *Conn) fetch(ctx context.Context, p path.Path, wanted gnmi.GetRequest_DataType) answer {
	wanted = c.getType(wanted)
	a := c.get(ctx, p, wanted)
	if c.profile.GetType == profile.GetAuto && wanted != gnmi.GetRequest_ALL && refused(a.err, codes.Unimplemented, codes.InvalidArgument) {
		if again := c.get(ctx, p, gnmi.GetRequest_ALL); !device.IsRefusal(again.err) {
			c.onlyAll.Store(again.err == nil)
			return again
		}
	}
	return a
}

// getType returns the type to ask for.
func (c *Conn) getType(wanted gnmi.GetRequest_DataType) gnmi.GetRequest_DataType {
	if c.profile.GetType == profile.GetAll || c.onlyAll.Load() {
		return gnmi.GetRequest_ALL
	}
	return wanted
}

func (c *Conn) getRequest(p path.Path, t gnmi.GetRequest_DataType) *gnmi.GetRequest {
	return &gnmi.GetRequest{Prefix: c.prefix(), Path: []*gnmi.Path{c.path(p)}, Type: t, Encoding: c.getEncoding()}
}

func (c *Conn) get(ctx context.Context, p path.Path, t gnmi.GetRequest_DataType) (a answer) {
	a.err = c.call(ctx, "Get", func(ctx context.Context) error {
		resp, err := c.client.Get(ctx, c.getRequest(p, t))
		a.notifications = resp.GetNotification()
		return cmp.Or(err, embeddedError(resp))
	})
	if refused(a.err, codes.NotFound) {
		return answer{}
	}
	return a
}

// getEncoding prefers JSON even where Sets are typed: leaf by leaf, an empty presence container cannot be reported.
func (c *Conn) getEncoding() gnmi.Encoding {
	if c.encoding == gnmi.Encoding_PROTO && len(c.encodings) > 0 {
		return c.readEncoding(gnmi.Encoding_JSON_IETF)
	}
	return c.readEncoding(c.encoding)
}

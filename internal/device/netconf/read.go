package netconf

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/device/netconf/rpc"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
	"github.com/lockstep-config/lockstep/internal/yang/xmldata"
)

// report is what a device said, as far as the model could take it.
type report struct {
	tree *tree.Tree
	gaps tree.Gaps
}

func (r *report) take(json []byte, state bool) {
	g := r.tree.Take(nil, json, state)
	r.gaps.Skipped, r.gaps.Unread = append(r.gaps.Skipped, g.Skipped...), append(r.gaps.Unread, g.Unread...)
}

func (c *Conn) fetch(ctx context.Context, name, operation string, state bool) (report, error) {
	r := report{tree: tree.New(c.model)}
	json, err := rpc.Fetch(ctx, c.session, name, operation, c.codec.Decode)
	r.take(json, state)
	return r, err
}

// withDefaults asks for a way to report defaults, if the device lists it and would not use it anyway (RFC 6243).
func (s shape) withDefaults(mode string) string {
	if !slices.Contains(strings.Split(s.hello.Capabilities[rpc.WithDefaults].Get("also-supported"), ","), mode) {
		return ""
	}
	return `<with-defaults xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-with-defaults">` + mode + `</with-defaults>`
}

func subtree(filter string) string {
	if filter == "" {
		return ""
	}
	return `<filter type="subtree">` + filter + `</filter>`
}

// getConfig returns the operation that reads a datastore, or all of it without a filter.
func (s shape) getConfig(store datastore, filter string) string {
	return element("get-config", element("source", store)+subtree(filter)+s.withDefaults("explicit"))
}

// ask reads some places into a report, with one call.
func (c *Conn) ask(ctx context.Context, into *report, places []device.Place, state bool) error {
	root := c.codec.Root()
	for _, at := range places {
		root.Select(at.Elems())
	}
	filter, err := c.codec.Encode(root, xmldata.Style{})
	if err != nil {
		return device.Unsendable(err)
	}
	name, operation := "get-config", c.getConfig(running, filter)
	if state {
		name, operation = "get", element("get", subtree(filter)+c.withDefaults("report-all"))
	}
	json, err := rpc.Fetch(ctx, c.session, name, operation, c.codec.Decode)
	if err == nil {
		into.take(json, state)
	}
	return err
}

// gather reads the places together or, if the device refuses that, one by one. A place that is refused is unread,
// unless the device says that it lacks the module. nothing is the first refusal if there was no other answer.
func (c *Conn) gather(ctx context.Context, places []device.Place, state bool) (r report, nothing, err error) {
	r.tree = tree.New(c.model)
	if len(places) == 0 {
		return r, nil, nil
	}
	if err = c.ask(ctx, &r, places, state); !answered(err) {
		c.noteMisplaced(&r, places)
		return r, nil, err
	}
	refusals := 0
	for _, at := range places {
		refusal := err
		if len(places) > 1 {
			refusal = c.ask(ctx, &r, []device.Place{at}, state)
		}
		if refusal == nil {
			continue
		}
		lacks := answered(refusal, rpc.UnknownNamespace) || at.Node.Depth == 1 && answered(refusal, rpc.UnknownElement)
		if refusal = c.classify(refusal); !device.IsRefusal(refusal) {
			return r, nil, refusal
		}
		if refusals++; !lacks {
			r.gaps.Unread = append(r.gaps.Unread, tree.Unread{Path: at.Path, Err: refusal})
		}
	}
	if c.noteMisplaced(&r, places); refusals == len(places) {
		nothing = c.classify(err)
	}
	return r, nothing, nil
}

// noteMisplaced keeps an answer in another namespace than was asked for from being taken for no data.
func (c *Conn) noteMisplaced(r *report, places []device.Place) {
	for _, stranger := range r.gaps.Skipped {
		for n := 0; n < len(places) && stranger.Parent == ""; n++ {
			top := c.model.Root().Child(places[n].Elems()[0].Name)
			if at := leaf.Path("/" + top.PathName); xmldata.Namesake(stranger.Name, top) && len(r.tree.Leaves(at)) == 0 {
				r.gaps.Unread = append(r.gaps.Unread, tree.Unread{Path: at, Err: fmt.Errorf("the device answers with %.200s, in another namespace than the model's", stranger.Name)})
			}
		}
	}
}

// Read implements device.Conn. Given places, it reports even all of them as unread rather than fail.
func (c *Conn) Read(ctx context.Context, places ...device.Place) (device.Reading, error) {
	all := len(places) == 0 || slices.ContainsFunc(places, device.Place.IsRoot)
	if all {
		places = device.ConfigOnly(device.TopLevel(c.model))
	}
	r, nothing, err := c.gather(ctx, places, false)
	if err != nil {
		return device.Reading{}, err
	}
	if all && nothing != nil {
		return device.Reading{}, nothing
	}
	reading := device.NewReading(r.tree, r.gaps)
	if len(reading.Unread) > 0 && reading.Unread[0].Path == leaf.Root {
		return device.Reading{}, reading.Unread[0].Refusal()
	}
	return reading, nil
}

// Get implements device.Conn. A top-level node that the device refuses is left out, unless it refuses all that were asked for.
func (c *Conn) Get(ctx context.Context, p path.Path, t gnmi.GetRequest_DataType) (*tree.Tree, error) {
	places, err := device.Around(c.model, p)
	if err != nil {
		return nil, err
	}
	r, nothing, err := c.gather(ctx, places, t != gnmi.GetRequest_CONFIG)
	if err = cmp.Or(err, nothing); err != nil {
		return nil, err
	}
	return device.OfType(c.model, r.tree, t), nil
}

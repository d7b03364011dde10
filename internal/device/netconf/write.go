package netconf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/url"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/device/netconf/rpc"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/xmldata"
)

// testOption is edit-config's. Without one, the device tests an edit and then makes it.
type testOption string

const (
	untested testOption = "set"
	testOnly testOption = "test-only"
)

// editConfigs returns the operations that make a plan's edits.
func (s shape) editConfigs(contents []*xmldata.Element, test testOption, style xmldata.Style) ([]string, error) {
	line, end := "", ""
	if style.Indent != "" {
		line, end, style.Indent = "\n"+style.Indent, "\n", style.Indent+style.Indent
	}
	operations := make([]string, len(contents))
	for n, content := range contents {
		options := line + element("target", s.target)
		if n < len(contents)-1 && s.Validates() { // What is taken out for a moment may be referred to.
			options += line + element("test-option", untested)
		} else if test != "" {
			options += line + element("test-option", test)
		}
		if s.hello.Has(rpc.RollbackOnError) {
			options += line + element("error-option", "rollback-on-error")
		}
		text, err := s.codec.Encode(content, style)
		if err != nil {
			return nil, device.Unsendable(err)
		}
		operations[n] = element("edit-config", options+line+element("config", text+line)+end)
	}
	return operations, nil
}

// contents plans a diff. It first reads what the form of the edits depends on, since the device may have drifted,
// or have got the same diff before.
func (c *Conn) contents(ctx context.Context, p *plan) ([]*xmldata.Element, error) {
	edits, err := device.LocateAll(c.model, p.diff)
	if err != nil {
		return nil, err
	}
	var places []device.Place
	for _, e := range edits {
		if c.sensitive(e) {
			places = append(places, e.Place)
		}
	}
	r, err := device.ReadAround(ctx, c, places)
	if err != nil && !device.IsRefusal(err) {
		return nil, err
	}
	if err == nil {
		p.held = func(e device.Edit) leaf.Value {
			if slices.ContainsFunc(r.Unread, func(u device.Unread) bool { return u.Path.Overlaps(e.Path) }) {
				return e.Old
			}
			return leaf.ValueAt(r.Leaves, e.Path)
		}
	}
	return p.build(ctx, edits)
}

// edit makes a diff in the datastore that takes edits, or only tests it.
func (c *Conn) edit(ctx context.Context, diff leaf.Diff, config device.Config, test testOption) error {
	if c.target == running && !c.hello.Has(rpc.WritableRunning) && c.quirks.Datastore == profile.FromHello {
		return &device.Refusal{Code: codes.Unimplemented, Text: "its hello offers neither a candidate nor a writable running configuration"}
	}
	p := c.newPlan(diff, config)
	p.unordered = test == testOnly // One edit cannot be tested on top of another.
	contents, err := c.contents(ctx, p)
	if err != nil {
		return err
	}
	operations, err := c.editConfigs(contents, test, xmldata.Style{})
	for n := 0; n < len(operations) && err == nil; n++ {
		err = c.session.Do(ctx, "edit-config", operations[n])
	}
	return err
}

// Validate implements device.Locker. The edit does not stay in the candidate: a master that dies while it waits for
// other devices must leave nothing there, and netconfd commits nothing of a candidate that it has validated.
func (c *Conn) Validate(ctx context.Context, diff leaf.Diff, config device.Config) error {
	if err := c.Lock(ctx); err != nil {
		return err
	}
	var err error
	if c.target == running {
		err = c.edit(ctx, diff, config, testOnly)
	} else if err = c.edit(ctx, diff, config, ""); err == nil {
		err = c.do(ctx, "validate", element("source", candidate))
	}
	if err != nil {
		return c.abandon(ctx, err)
	}
	return c.discard(ctx)
}

// Apply implements device.Conn.
func (c *Conn) Apply(ctx context.Context, diff leaf.Diff, config device.Config, timer device.Timer) error {
	if len(diff) == 0 {
		return nil
	}
	if err := c.Lock(ctx); err != nil {
		return err
	}
	var confirmed string
	if timer.ID != "" {
		seconds := min(math.Ceil(timer.Within.Seconds()), math.MaxUint32)
		confirmed = "<confirmed/>" + element("confirm-timeout", fmt.Sprint(uint32(seconds))) + element("persist", xmldata.Escape(timer.ID))
	}
	err := c.edit(ctx, diff, config, "")
	if err == nil && c.target == candidate {
		err = c.do(ctx, "commit", confirmed)
	}
	if err != nil {
		return c.abandon(ctx, err)
	}
	if timer.ID == "" {
		err = c.Save(ctx)
	}
	return cmp.Or(c.Unlock(ctx), err)
}

// abandon leaves neither edits nor a lock behind after a failure, and returns the error for it.
func (c *Conn) abandon(ctx context.Context, cause error) error {
	if err := cmp.Or(c.discard(ctx), c.Unlock(ctx)); err != nil && answered(cause) {
		return err
	}
	return c.classify(cause)
}

// Save implements device.Locker.
func (c *Conn) Save(ctx context.Context) error {
	if !c.saves() {
		return nil
	}
	err := c.do(ctx, "copy-config", element("target", startup)+element("source", running))
	if answered(err, rpc.InUse, rpc.LockDenied) { // Not Busy, since the device has been written.
		return errors.New("its startup configuration cannot be saved while somebody else has that locked")
	}
	err = c.classify(err)
	if refusal, ok := errors.AsType[*device.Refusal](err); ok {
		refusal.Text = "its startup configuration cannot be saved: " + refusal.Text
	}
	return err
}

// Confirm implements device.Conn. A confirmation is a commit, so the candidate must have nobody's edits.
func (c *Conn) Confirm(ctx context.Context, id string) error {
	// Most devices give no lock while a commit awaits confirmation.
	denial, err := c.lock(ctx)
	if denial != nil && denial.Holder != "" {
		err = c.busy(ctx, denial)
	} else if denial != nil {
		err = c.requireClean(ctx)
	}
	if err != nil {
		return err
	}
	if err = c.classify(c.do(ctx, "commit", element("persist-id", xmldata.Escape(id)))); err == nil {
		err = c.Save(ctx)
	}
	return cmp.Or(c.Unlock(ctx), err)
}

// Cancel implements device.Conn.
func (c *Conn) Cancel(ctx context.Context, id string) error {
	if err := c.classify(c.do(ctx, "cancel-commit", element("persist-id", xmldata.Escape(id)))); !device.IsRefusal(err) {
		return err
	}
	return nil
}

// Preview implements device.Conn.
func (c *Conn) Preview(ctx context.Context, diff leaf.Diff, config device.Config) (device.Request, error) {
	contents, err := c.contents(ctx, c.newPlan(diff, config))
	if err != nil {
		return device.Request{}, err
	}
	return c.request(contents)
}

// Preview returns what a device that cannot be reached would be sent, if it is of the usual kind and has not drifted.
func Preview(ctx context.Context, e profile.Endpoint, model *schema.Model, diff leaf.Diff, config device.Config) (device.Request, error) {
	s := newShape(model, e.Profile.NETCONF, rpc.Hello{Capabilities: map[rpc.Capability]url.Values{rpc.Base11: {}, rpc.Candidate: {}}})
	edits, err := device.LocateAll(model, diff)
	if err != nil {
		return device.Request{}, err
	}
	contents, err := s.newPlan(diff, config).build(ctx, edits)
	if err != nil {
		return device.Request{}, err
	}
	return s.request(contents)
}

func (s shape) request(contents []*xmldata.Element) (r device.Request, err error) {
	plain, err := s.editConfigs(contents, "", xmldata.Style{Indent: "  "})
	if err != nil {
		return r, err
	}
	masked, err := s.editConfigs(contents, "", xmldata.Style{Indent: "  ", Mask: api.Mask})
	if r.XML = strings.Join(plain, "\n"); !slices.Equal(plain, masked) {
		r.MaskedXML = strings.Join(masked, "\n")
	}
	return r, err
}

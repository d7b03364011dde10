package gnmi

import (
	"context"
	"fmt"
	"regexp"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Claim makes id the election ID of every later Set, and announces it now, which fences older masters.
// A device that has no arbitration, or takes no empty Set, is no error.
func (c *Conn) Claim(ctx context.Context, id device.Election) error {
	if c.profile.NoArbitration {
		return nil
	}
	c.election.Store(&id)
	err := c.send(ctx, c.request())
	if refused(err, codes.PermissionDenied, codes.Unimplemented, codes.InvalidArgument) {
		// The same Set without the extension shows whether the extension is what the device objects to.
		plain := c.send(ctx, &gnmi.SetRequest{Prefix: c.prefix()})
		switch {
		case transient(plain):
			return plain
		case status.Code(plain) == status.Code(err):
		case status.Code(err) == codes.PermissionDenied:
			return fmt.Errorf("term %d: %w", id.Low, device.ErrSuperseded)
		default:
			c.election.Store(nil)
		}
	}
	if transient(err) {
		return fmt.Errorf("term %d: %w", id.Low, err)
	}
	return nil
}

func transient(err error) bool {
	return err != nil && !device.IsRefusal(err)
}

// Apply sends a diff as one Set. An empty diff sends nothing.
func (c *Conn) Apply(ctx context.Context, diff leaf.Diff, config device.Config, timer device.Timer) error {
	req := c.request()
	err := c.fill(ctx, req, diff, config, c.holdings)
	if err != nil || operations(req) == 0 {
		return err
	}
	if timer == (device.Timer{}) {
		return c.set(ctx, req)
	}
	within := durationpb.New(timer.Within)
	err = c.set(ctx, withCommit(req, &gnmi_ext.Commit{Id: timer.ID, Action: &gnmi_ext.Commit_Commit{
		Commit: &gnmi_ext.CommitRequest{RollbackDuration: within},
	}}))
	if !refused(err, codes.FailedPrecondition) {
		return err
	}
	return c.resume(ctx, timer.ID, within, err)
}

// resume finds out whether the pending commit that stands in a Set's way is that very Set, sent before
// by a caller who never got the answer. Only the commit's own ID can restart its timer.
func (c *Conn) resume(ctx context.Context, id string, within *durationpb.Duration, refusal error) error {
	restart := func(id string) error {
		return c.set(ctx, withCommit(c.request(), &gnmi_ext.Commit{Id: id, Action: &gnmi_ext.Commit_SetRollbackDuration{
			SetRollbackDuration: &gnmi_ext.CommitSetRollbackDuration{RollbackDuration: within},
		}}))
	}
	err := restart(id)
	if err == nil {
		// A device that ignores the extension says yes to any ID, and its refusal had another cause.
		if err = restart(id + "-other"); err != nil && !transient(err) {
			return nil
		}
	}
	if transient(err) {
		return err
	}
	return refusal
}

// Confirm keeps the Set that armed a timer. With nothing pending, it is a Refusal with FailedPrecondition:
// the timer has run out or an earlier Confirm got through, and Differences tells which.
func (c *Conn) Confirm(ctx context.Context, id string) error {
	return c.set(ctx, withCommit(c.request(), &gnmi_ext.Commit{Id: id, Action: &gnmi_ext.Commit_Confirm{Confirm: &gnmi_ext.CommitConfirm{}}}))
}

// Cancel has the device take back the Set that armed a timer. With nothing pending, it does nothing.
func (c *Conn) Cancel(ctx context.Context, id string) error {
	err := c.set(ctx, withCommit(c.request(), &gnmi_ext.Commit{Id: id, Action: &gnmi_ext.Commit_Cancel{Cancel: &gnmi_ext.CommitCancel{}}}))
	if refused(err, codes.FailedPrecondition) {
		return nil
	}
	return err
}

// Preview returns the Set that Apply sends without a Timer. For an empty diff it has no operation.
func (c *Conn) Preview(ctx context.Context, diff leaf.Diff, config device.Config) (device.Request, error) {
	req := c.request()
	return device.Request{Set: req}, c.fill(ctx, req, diff, config, c.holdings)
}

// Preview is Conn.Preview for a device that is not connected. The Set has no election ID, and an
// encoding that is left to the device's capabilities is taken to be JSON_IETF. The device is taken to hold
// nothing that Lockstep does not manage.
func Preview(ctx context.Context, e profile.Endpoint, model *schema.Model, diff leaf.Diff, config device.Config) (device.Request, error) {
	s, err := newShape(e, model, nil)
	if err != nil {
		return device.Request{}, err
	}
	req := &gnmi.SetRequest{Prefix: s.prefix()}
	return device.Request{Set: req}, s.fill(ctx, req, diff, config, func(ctx context.Context, at device.Place) ([]leaf.Leaf, []tree.Skipped, error) {
		leaves, err := config(ctx, at.Path)
		return leaves, nil, err
	})
}

// request returns a Set with no operation.
func (c *Conn) request() *gnmi.SetRequest {
	req := &gnmi.SetRequest{Prefix: c.prefix()}
	if id := c.election.Load(); id != nil {
		req.Extension = []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_MasterArbitration{
			MasterArbitration: &gnmi_ext.MasterArbitration{ElectionId: &gnmi_ext.Uint128{High: id.High, Low: id.Low}},
		}}}
	}
	return req
}

func withCommit(req *gnmi.SetRequest, commit *gnmi_ext.Commit) *gnmi.SetRequest {
	req.Extension = append(req.Extension, &gnmi_ext.Extension{Ext: &gnmi_ext.Extension_Commit{Commit: commit}})
	return req
}

// set sends a Set. PermissionDenied is the code of a lost arbitration and of a user who lacks the right;
// claiming the same term again tells them apart.
func (c *Conn) set(ctx context.Context, req *gnmi.SetRequest) error {
	err := c.send(ctx, req)
	if id := c.election.Load(); id != nil && refused(err, codes.PermissionDenied) {
		if err := c.Claim(ctx, *id); err != nil {
			return err
		}
	}
	return err
}

func (c *Conn) send(ctx context.Context, req *gnmi.SetRequest) error {
	err := c.call(ctx, "Set", func(ctx context.Context) error {
		// The answer only repeats every path, so it is not decoded.
		return c.channel.Invoke(ctx, gnmi.GNMI_Set_FullMethodName, req, new(emptypb.Empty))
	})
	// Where every empty Set fails alike, the text is the only evidence of a lost arbitration.
	if refused(err, codes.PermissionDenied) && electionID.MatchString(err.Error()) {
		return device.ErrSuperseded
	}
	return err
}

var electionID = regexp.MustCompile(`(?i)\belection[ _-]?id\b`)

// Package netconf talks NETCONF to one device: it turns diffs into edits that are made under the device's lock,
// and what the device reports into canonical leaves.
package netconf

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/device/netconf/rpc"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/xmldata"
)

// Conn is a device.Locker that speaks NETCONF.
type Conn struct {
	shape
	session  *rpc.Session
	password profile.Password

	// The rest belongs to the one goroutine that writes.
	locked bool
	// locks holds the datastores that this session has locked, and unlockable those that the device has no lock for.
	locks      []datastore
	unlockable map[datastore]bool
	// predecessor is the session that this one succeeds.
	predecessor string
}

var _ device.Locker = (*Conn)(nil)

// Dial connects to a device. An error says why the device is unreachable, and holds no credential.
func Dial(ctx context.Context, e profile.Endpoint, model *schema.Model) (*Conn, error) {
	session, err := rpc.Dial(ctx, e)
	if err != nil {
		return nil, err
	}
	return Over(session, e, model), nil
}

// Over returns a connection that uses a session.
func Over(session *rpc.Session, e profile.Endpoint, model *schema.Model) *Conn {
	quirks := e.Profile.NETCONF
	return &Conn{
		shape: newShape(model, quirks, session.Hello), session: session, password: e.Password,
		unlockable: map[datastore]bool{running: quirks.NoRunningLock},
	}
}

// Done is closed when the connection is lost or closed.
func (c *Conn) Done() <-chan struct{} { return c.session.Done() }

// Close ends the connection and every call on it. It may be called more than once.
func (c *Conn) Close() { c.session.Close() }

// Claim does nothing, since NETCONF has no elections. The lock fences older masters instead: see Succeed.
func (c *Conn) Claim(context.Context, device.Election) error { return nil }

// datastore is the element that names one.
type datastore string

const (
	running   datastore = "<running/>"
	candidate datastore = "<candidate/>"
	startup   datastore = "<startup/>"
)

// shape is what decides the form of requests.
type shape struct {
	model  *schema.Model
	codec  *xmldata.Codec
	quirks profile.Quirks
	hello  rpc.Hello
	// target takes the edits.
	target datastore
}

func newShape(model *schema.Model, quirks profile.Quirks, hello rpc.Hello) shape {
	s := shape{model: model, codec: xmldata.NewCodec(model), quirks: quirks, hello: hello, target: running}
	if quirks.Datastore == profile.Candidate || quirks.Datastore == profile.FromHello && hello.Has(rpc.Candidate) {
		s.target = candidate
	}
	return s
}

// Validates implements device.Locker.
func (s shape) Validates() bool {
	return s.hello.Has(rpc.Validate11) || s.hello.Has(rpc.Validate10) && s.target == candidate
}

// Timed implements device.Locker.
func (s shape) Timed() bool {
	return s.hello.Has(rpc.Persist) && s.target == candidate && !s.quirks.NoConfirmedCommit
}

// Abilities says in words what Lockstep will do with the device.
type Abilities struct {
	Datastore       string `json:"datastore"`
	Validates       bool   `json:"validates"`
	ConfirmedCommit bool   `json:"confirmed_commit"`
	Startup         bool   `json:"startup"`
}

// AbilitiesOf returns what follows from a device's hello and its profile.
func AbilitiesOf(hello rpc.Hello, quirks profile.Quirks) Abilities {
	s := newShape(nil, quirks, hello)
	return Abilities{strings.Trim(string(s.target), "</>"), s.Validates(), s.Timed(), s.saves()}
}

func (s shape) saves() bool { return s.hello.Has(rpc.Startup) && !s.quirks.NoStartup }

// do sends an operation that returns no data.
func (c *Conn) do(ctx context.Context, name, content string) error {
	return c.session.Do(ctx, name, element(name, content))
}

// element writes one of NETCONF's own. Some devices take an empty one only as <name/>.
func element[Content ~string](name string, content Content) string {
	if content == "" {
		return "<" + name + "/>"
	}
	return "<" + name + ">" + string(content) + "</" + name + ">"
}

// classify turns a device's no into a Refusal, or into Busy if it is only for now. Other errors are transient as they are.
func (c *Conn) classify(err error) error {
	no, ok := errors.AsType[*rpc.Error](err)
	if !ok {
		return err
	}
	refusal := &device.Refusal{Code: codes.FailedPrecondition, Text: no.Text}
	if c.password != "" {
		refusal.Text = strings.ReplaceAll(no.Text, string(c.password), fmt.Sprint(c.password))
	}
	switch no.Tag {
	case rpc.InUse, rpc.LockDenied:
		return &device.Busy{Why: "the device says that it is in use"}
	case rpc.InvalidValue, rpc.BadElement, rpc.MissingElement, rpc.UnknownElement, rpc.UnknownNamespace:
		refusal.Code = codes.InvalidArgument
	case rpc.AccessDenied:
		refusal.Code = codes.PermissionDenied
	case rpc.NotSupported:
		refusal.Code = codes.Unimplemented
	case rpc.ResourceDenied, rpc.TooBig:
		refusal.Code = codes.ResourceExhausted
	}
	return refusal
}

// answered reports whether err is the device's no, with one of the tags if any are given.
func answered(err error, tags ...rpc.Tag) bool {
	no, ok := errors.AsType[*rpc.Error](err)
	return ok && (len(tags) == 0 || slices.Contains(tags, no.Tag))
}

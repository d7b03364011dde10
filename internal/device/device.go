// Package device is how Lockstep sees a device, whatever protocol it speaks: the interface that a driver
// implements, and the comparison of what a device holds with what it should.
//
// An error is a *Refusal when the device said no for good. Any other error is transient: the caller
// closes the connection, dials again and retries. Neither kind proves that a write had no effect.
package device

import (
	"context"
	"fmt"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Conn is one connection to a device. It never reconnects, so a device that restarted is
// never mistaken for the one that was synchronized. It is safe for concurrent use.
type Conn interface {
	// Claim fences older masters, on a device that can. It fails with ErrSuperseded if the device follows a newer one.
	Claim(ctx context.Context, id Election) error
	// Read returns the configuration at the places, and perhaps more around them. Given none, it reads the whole model.
	Read(ctx context.Context, places ...Place) (Reading, error)
	// Apply sends a diff, all or nothing. An empty diff sends nothing.
	Apply(ctx context.Context, diff leaf.Diff, config Config, timer Timer) error
	// Preview returns what Apply would send without a Timer. It may read the device.
	Preview(ctx context.Context, diff leaf.Diff, config Config) (Request, error)
	// Confirm keeps the write that armed a timer. With nothing pending, it is a Refusal.
	Confirm(ctx context.Context, id string) error
	// Cancel has the device take back the write that armed a timer. With nothing pending, it does nothing.
	Cancel(ctx context.Context, id string) error

	// Get returns a tree that holds what the device has at a path, state included, and perhaps more around it.
	Get(ctx context.Context, p path.Path, t gnmi.GetRequest_DataType) (*tree.Tree, error)
	// Subscribe returns the device's answers to a subscription list, for as long as ctx lasts.
	Subscribe(ctx context.Context, list *gnmi.SubscriptionList) (Stream, error)

	// Done is closed when the connection is lost or closed.
	Done() <-chan struct{}
	// Close ends the connection and every call on it. It may be called more than once.
	Close()
}

// Stream is a running subscription. It ends with io.EOF, a Refusal or a transient error.
type Stream interface {
	Recv() (*gnmi.SubscribeResponse, error)
	// Send asks for a poll.
	Send(*gnmi.SubscribeRequest) error
}

// Election is a master-arbitration election ID. Low is the term.
type Election struct{ High, Low uint64 }

// Request is a write as the device would get it.
type Request struct {
	// Set is for gNMI.
	Set *gnmi.SetRequest
	// XML is for NETCONF. MaskedXML is the same without its secrets, and empty if it has none.
	XML, MaskedXML string
}

// Reading is what a device reported of its configuration.
type Reading struct {
	// Leaves are canonical and sorted, with whatever defaults the device reports. None lies in Unread.
	Leaves []leaf.Leaf
	// Skipped holds the paths of the nodes that the model does not have, as the device spelled them.
	Skipped []string
	// Unread holds the subtrees of the model that could not be read or decoded. They are unknown, not empty.
	Unread []Unread
}

// Unread is a subtree whose contents are unknown.
type Unread struct {
	Path leaf.Path
	// Reason may quote the device.
	Reason string
}

// Refusal returns the error for a caller that cannot do without the subtree.
func (u Unread) Refusal() *Refusal {
	return &Refusal{Code: codes.FailedPrecondition, Text: fmt.Sprintf("cannot read %s: %s", u.Path, u.Reason)}
}

// Config returns the leaves at or beneath a path that the device is to hold once the operation is done.
// It is asked only for what must go whole: an ordered list, an entry that the device has lost, or an ancestor
// that stands in for many operations.
type Config func(ctx context.Context, under leaf.Path) ([]leaf.Leaf, error)

// Timer has the device take a Set back unless it is confirmed in time. The zero Timer arms nothing.
// An ID stands for one diff: applying under an ID that is still pending only restarts the timer.
type Timer struct {
	ID     string
	Within time.Duration
}

package device

import (
	"context"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// Locker is a Conn to a device that is locked for each write, as NETCONF's are. The lock ends with the connection,
// and so does the work of Apply, which takes it if need be. One goroutine at a time may write.
type Locker interface {
	Conn
	// Lock takes the device's lock, unless this connection has it.
	Lock(ctx context.Context) error
	// Unlock gives it up, if this connection has it.
	Unlock(ctx context.Context) error

	// Validates reports whether the device can judge a diff without applying it.
	Validates() bool
	// Validate has it do so. It leaves the device as it was, and locked unless it fails.
	Validate(ctx context.Context, diff leaf.Diff, config Config) error
	// Timed reports whether the device has a timer that outlasts the connection.
	Timed() bool
	// Save makes what the device runs outlast its restart. Apply without a Timer does that too, and so does Confirm.
	Save(ctx context.Context) error

	// Session returns the name by which a later connection can know this one.
	Session(ctx context.Context) (string, error)
	// Succeed ends an earlier session if that still has the lock. It discards uncommitted edits, and reports that
	// it did, if ours vouches for the way in which they differ from the running configuration. A nil ours vouches for none.
	Succeed(ctx context.Context, session string, ours func(leaf.Diff) (bool, error)) (discarded bool, err error)
}

// Busy is the transient error of a device that somebody else is using. Nothing was written, and the connection is sound.
type Busy struct {
	// Why quotes no configuration.
	Why string
}

func (b *Busy) Error() string { return "waiting for the device's lock: " + b.Why }

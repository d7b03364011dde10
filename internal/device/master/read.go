package master

import (
	"context"

	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Unreachable returns the error for a target whose link is not ready.
func Unreachable(t *rules.Target) error {
	if t.Differs {
		return t.Held().Err()
	}
	why := t.Reason
	if why == "" {
		why = "it is still being connected"
	}
	return failure.Unavailable.Errorf("%s is unreachable: %s", t.Name, why)
}

// Read lends a connection to a device, for reading only: the master's own if that is on this node, and otherwise
// one that lasts for the call. A device that cannot be reached is failure.Unavailable.
func (f *Fleet) Read(ctx context.Context, target *inventory.Target, read func(device.Conn) error) error {
	if s := f.session(target.Name); s != nil && s.target.SameDevice(target) {
		if conn := s.ready.Load(); conn != nil {
			return read(*conn)
		}
	}
	if err := f.store.Step(ctx, func(st *store.State) error {
		if t := st.Target(target.Name); t.Link == rules.LinkUnreachable {
			return Unreachable(t)
		}
		return nil
	}); err != nil {
		return err
	}
	conn, err := dial(ctx, target)
	if err != nil {
		return failure.Unavailable.Errorf("%s is unreachable: %w", target.Name, err)
	}
	defer conn.Close()
	return read(conn)
}

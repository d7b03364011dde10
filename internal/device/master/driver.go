package master

import (
	"context"
	"errors"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/device/gnmi"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/store"
)

// dial connects to a target with its driver.
func dial(ctx context.Context, t *inventory.Target) (device.Conn, error) {
	conn, err := gnmi.Dial(ctx, t.Endpoint, t.Model)
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// Preview returns what a device would be sent for a diff. The encoding may come from the device's capabilities.
// Without them, it is the profile's best guess.
func (f *Fleet) Preview(ctx context.Context, t *inventory.Target, diff leaf.Diff, after device.Config) (r device.Request, err error) {
	if diff = outward(diff); len(diff) == 0 {
		return r, nil
	}
	err = f.Read(ctx, t, func(conn device.Conn) (err error) {
		r, err = conn.Preview(ctx, diff, after)
		return err
	})
	if failure.Unavailable.Is(err) && !errors.Is(err, store.ErrUnavailable) {
		return gnmi.Preview(ctx, t.Endpoint, t.Model, diff, after)
	}
	return r, err
}

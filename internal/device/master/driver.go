package master

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/device/gnmi"
	"github.com/lockstep-config/lockstep/internal/device/netconf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// dial connects to a target with its driver.
func dial(ctx context.Context, t *inventory.Target) (device.Conn, error) {
	if t.Endpoint.Protocol == profile.NETCONF {
		return opened(netconf.Dial(ctx, t.Endpoint, t.Model))
	}
	return opened(gnmi.Dial(ctx, t.Endpoint, t.Model))
}

func opened(conn device.Conn, err error) (device.Conn, error) {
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
	switch {
	case !failure.Unavailable.Is(err) || errors.Is(err, store.ErrUnavailable):
		return r, err
	case t.Endpoint.Protocol == profile.NETCONF:
		return netconf.Preview(ctx, t.Endpoint, t.Model, diff, after)
	}
	return gnmi.Preview(ctx, t.Endpoint, t.Model, diff, after)
}

// tryPatience is how long a dry run waits for a device's lock.
const tryPatience = 5 * time.Second

// Try has a device validate a diff, if it can do so without applying it. It takes a connection of its own,
// because a lock belongs to a connection, and the master's may hold one.
func (f *Fleet) Try(ctx context.Context, t *inventory.Target, diff leaf.Diff, after device.Config) (change.Verdict, error) {
	if diff = outward(diff); len(diff) == 0 {
		return "", nil
	}
	if t.Endpoint.Protocol != profile.NETCONF {
		return change.NotAsked, nil
	}
	if err := f.store.Step(ctx, func(st *store.State) error {
		if record := st.Target(t.Name); record.Link == rules.LinkUnreachable || record.Differs {
			return Unreachable(record)
		}
		return nil
	}); err != nil {
		return "", err
	}
	conn, err := netconf.Dial(ctx, t.Endpoint, t.Model)
	if err != nil {
		return "", failure.Unavailable.Errorf("%s is unreachable: %w", t.Name, err)
	}
	defer conn.Close()
	if !conn.Validates() {
		return change.NotAsked, nil
	}
	// A caller that leaves must not leave an edit in the candidate.
	steady := context.WithoutCancel(ctx)
	for began := time.Now(); ; pause.For(ctx, 4*shortestPause) {
		err := cmp.Or(conn.Validate(steady, diff, after), conn.Unlock(steady))
		if refusal, ok := errors.AsType[*device.Refusal](err); ok {
			return "", failure.Kind(refusal.Code).Errorf("%s refuses the change at validation: %s", t.Name, refusal.Text)
		}
		if err == nil {
			return change.Accepted, nil
		}
		if _, busy := errors.AsType[*device.Busy](err); !busy || time.Since(began) > tryPatience || ctx.Err() != nil {
			return "", failure.Unavailable.Errorf("%s could not be asked: %w", t.Name, err)
		}
	}
}

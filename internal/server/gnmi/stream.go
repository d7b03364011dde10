package gnmi

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// minInterval is the shortest time between samples or heartbeats.
const minInterval = 100 * time.Millisecond

// timing says when a STREAM subscription sends a path.
type timing struct {
	mode gnmi.SubscriptionMode
	// sample is zero unless the mode is SAMPLE, and heartbeat where there is none.
	sample, heartbeat time.Duration
	suppress          bool
	// shortest means that the client asked for a sample interval of 0, which leaves it to the device.
	shortest bool
}

func timingOf(s *gnmi.Subscription) (timing, error) {
	t := timing{mode: s.GetMode(), heartbeat: duration(s.GetHeartbeatInterval())}
	if _, known := gnmi.SubscriptionMode_name[int32(t.mode)]; !known {
		return t, failure.Invalid.Errorf("%d is not a mode of a subscription", t.mode)
	}
	if t.mode == gnmi.SubscriptionMode_SAMPLE {
		t.sample, t.suppress = cmp.Or(duration(s.GetSampleInterval()), minInterval), s.GetSuppressRedundant()
		t.shortest = s.GetSampleInterval() == 0
		if !t.suppress {
			t.heartbeat = 0
		}
	}
	for _, interval := range []time.Duration{t.sample, t.heartbeat} {
		if interval != 0 && interval < minInterval {
			return t, failure.Invalid.Errorf("an interval of %s is too short: the least is %s, and the unit is nanoseconds", interval, minInterval)
		}
	}
	return t, nil
}

func duration(nanoseconds uint64) time.Duration {
	return time.Duration(min(nanoseconds, math.MaxInt64))
}

// follow serves the mode STREAM: a feed of configuration for each timing, and a relay of state for each device.
func (s *subscription) follow(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	start := func(work func(context.Context) error) { group.Go(s.surviving(func() error { return work(ctx) })) }
	devices := groupBy(s.queries, func(q *query) (change.Target, bool) { return q.device.Name, q.state })
	reported := make(chan struct{}, len(devices))
	synced := make(chan struct{})
	for _, queries := range devices {
		report := sync.OnceFunc(func() { reported <- struct{}{} })
		start(func(ctx context.Context) error { return s.relayState(ctx, queries, report, synced) })
	}
	start(s.watchInventory)
	start(func(ctx context.Context) error {
		_, latest, err := s.core.Store.Revisions(ctx)
		if err == nil && !s.list.UpdatesOnly {
			err = s.sendConfig(ctx, s.queries, latest, time.Now())
		}
		if err != nil {
			return err
		}
		for range devices {
			select {
			case <-reported:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		if err := s.sendSync(); err != nil {
			return err
		}
		close(synced)
		for t, queries := range groupBy(s.queries, func(q *query) (timing, bool) { return s.timings[q], q.config }) {
			start(newFeed(s, queries, t, latest).run)
		}
		return nil
	})
	return group.Wait()
}

func groupBy[K comparable](queries []*query, key func(*query) (k K, wanted bool)) map[K][]*query {
	groups := map[K][]*query{}
	for _, q := range queries {
		if k, wanted := key(q); wanted {
			groups[k] = append(groups[k], q)
		}
	}
	return groups
}

func (s *subscription) watchInventory(ctx context.Context) error {
	for {
		reloaded := s.core.Inventory.Changed()
		if err := s.unchanged(ctx); err != nil {
			return err
		}
		select {
		case <-reloaded:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// unchanged returns an error once a reload has changed which devices or models the paths stand for.
func (s *subscription) unchanged(ctx context.Context) error {
	for name, selected := range s.selected {
		if now, err := s.core.Readable(ctx, name); err != nil || !slices.Equal(now, selected) {
			return failure.Unavailable.Errorf("a reload has changed what %s stands for; subscribe again", name)
		}
	}
	inv := s.core.Inventory.Current()
	for _, q := range s.queries {
		if now, err := inv.Target(q.device.Name); err != nil || now != q.device && !now.SameDevice(q.device) {
			return failure.Unavailable.Errorf("a reload has changed %s; subscribe again", q.device.Name)
		}
	}
	return nil
}

// Package master owns the connections to devices. A node's Fleet holds its lease and takes its share of the
// targets; for each, a session takes the term, resynchronizes, and sends what Apply has released.
package master

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

const (
	// leaseTime is how long a silent node keeps its targets. With renewEvery it bounds a failover.
	leaseTime  = 5 * time.Second
	renewEvery = time.Second
)

// Fleet is one node's share of the targets.
type Fleet struct {
	name      string
	store     *store.Store
	inventory *inventory.Live
	log       *slog.Logger

	// running is held by the one Run that is at work.
	running sync.Mutex

	mu       sync.Mutex
	stop     context.CancelFunc
	closed   bool
	renewed  time.Time // zero without a lease
	differ   []string
	sessions map[change.Target]*session
}

// NewFleet returns the fleet of the node with this name.
func NewFleet(name string, st *store.Store, inv *inventory.Live, log *slog.Logger) *Fleet {
	return &Fleet{name: name, store: st, inventory: inv, log: log, stop: func() {}, sessions: map[change.Target]*session{}}
}

// Run masters targets until ctx ends, the fleet is closed, or another Run takes over. It then hands them back.
func (f *Fleet) Run(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	f.mu.Lock()
	f.stop()
	if f.stop = cancel; f.closed {
		cancel()
	}
	f.mu.Unlock()

	f.running.Lock()
	defer f.running.Unlock()
	for ctx.Err() == nil {
		if err := f.holdLease(ctx); ctx.Err() == nil {
			f.log.Warn("this node masters no target", "cause", err)
			pause.For(ctx, renewEvery)
		}
	}
}

// Close ends Run for good, and returns once the targets are free for other nodes.
func (f *Fleet) Close() {
	f.mu.Lock()
	f.closed = true
	f.stop()
	f.mu.Unlock()
	f.running.Lock()
	defer f.running.Unlock()
}

// Running reports whether a Run is at work.
func (f *Fleet) Running() bool {
	idle := f.running.TryLock()
	if idle {
		f.running.Unlock()
	}
	return !idle
}

// Leased reports whether the node has claimed its share, under a lease that it renewed in time. A store that
// answers reads and takes no writes, as a standby does, shows only here.
func (f *Fleet) Leased() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return time.Since(f.renewed) < leaseTime
}

// Differing returns the nodes whose inventory or models are not this node's.
func (f *Fleet) Differing() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.differ
}

// Masters reports whether this node masters a target.
func (f *Fleet) Masters(name change.Target) bool { return f.session(name) != nil }

func (f *Fleet) session(name change.Target) *session {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.sessions[name]
}

// holdLease lasts for one lease. The sessions end with it.
func (f *Fleet) holdLease(ctx context.Context) error {
	lease := store.Lease{Node: rules.Node(f.name + "#" + rand.Text()[:8]), Name: f.name, Fingerprint: f.inventory.Current().Fingerprint()}
	nodes := f.store.Watch(store.OnNodes)
	defer nodes.Close()
	if err := f.store.Join(ctx, lease, leaseTime); err != nil {
		return err
	}
	defer f.leave(ctx, lease.Node)
	tick := time.NewTicker(renewEvery)
	defer tick.Stop()
	for failing := false; ; {
		reloaded := f.inventory.Changed()
		err := f.rebalance(ctx, lease)
		if errors.Is(err, store.ErrLeaseLost) || ctx.Err() != nil {
			return err
		}
		if err != nil && !failing {
			f.log.Warn("cannot renew this node's lease", "cause", err)
		}
		failing = err != nil
		select {
		case <-tick.C:
		case <-nodes.C:
		case <-reloaded:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (f *Fleet) leave(ctx context.Context, node rules.Node) {
	freed := f.end(func(*session) bool { return true })
	f.mu.Lock()
	f.renewed = time.Time{}
	f.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaseTime)
	defer cancel()
	if err := f.store.Leave(ctx, node, freed); err != nil {
		f.log.Warn("cannot hand the targets over; they move when the lease expires", "cause", err)
	}
}

// rebalance renews the lease, gives up the targets that are no longer this node's share, and claims those that are.
func (f *Fleet) rebalance(ctx context.Context, lease store.Lease) error {
	inv := f.inventory.Current()
	lease.Fingerprint = inv.Fingerprint()
	leases, err := f.store.Renew(ctx, lease, leaseTime)
	if err != nil {
		return err
	}
	peers := f.peers(leases, lease.Fingerprint)
	share := map[change.Target]*inventory.Target{}
	for _, t := range inv.Targets() {
		if owner(peers, t.Name) == f.name {
			share[t.Name] = t
		}
	}
	ended := f.end(func(s *session) bool {
		return s.over() || share[s.target.Name] == nil || !s.target.SameDevice(share[s.target.Name])
	})
	if freed := slices.DeleteFunc(ended, func(name change.Target) bool { return share[name] != nil }); len(freed) > 0 {
		if err := f.store.Release(ctx, lease.Node, freed); err != nil {
			// Only the end of the lease is sure to free them.
			return errors.Join(store.ErrLeaseLost, err)
		}
	}
	var claimed []rules.Master
	if wanted := slices.DeleteFunc(slices.Collect(maps.Keys(share)), f.Masters); len(wanted) > 0 {
		if claimed, err = f.store.Claim(ctx, lease.Node, wanted); err != nil {
			return err
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, m := range claimed {
		f.sessions[m.Target] = startSession(ctx, f.store, share[m.Target], m, f.log)
	}
	f.renewed = time.Now()
	return nil
}

// peers returns the nodes that know the same targets as this one, and takes note of the others.
func (f *Fleet) peers(leases []store.Lease, fingerprint string) []string {
	var peers, differ []string
	for _, l := range leases {
		if l.Fingerprint == fingerprint {
			peers = append(peers, l.Name)
		} else {
			differ = append(differ, l.Name)
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(differ) > 0 && !slices.Equal(differ, f.differ) {
		f.log.Warn("other nodes have a different inventory or different models", "nodes", differ)
	}
	f.differ = differ
	return peers
}

// owner spreads targets by rendezvous hashing: when a node comes or goes, only its own share moves.
func owner(nodes []string, target change.Target) string {
	if len(nodes) == 1 {
		return nodes[0]
	}
	var best string
	var highest uint64
	for _, node := range nodes {
		sum := sha256.Sum256([]byte(node + "\x00" + string(target)))
		if weight := binary.BigEndian.Uint64(sum[:]); weight >= highest {
			best, highest = node, weight
		}
	}
	return best
}

// end stops the chosen sessions, waits for them, and returns their targets.
func (f *Fleet) end(chosen func(*session) bool) []change.Target {
	var ending []*session
	f.mu.Lock()
	for name, s := range f.sessions {
		if chosen(s) {
			s.stop()
			ending = append(ending, s)
			delete(f.sessions, name)
		}
	}
	f.mu.Unlock()
	names := make([]change.Target, len(ending))
	for n, s := range ending {
		<-s.done
		names[n] = s.target.Name
	}
	return names
}

package chaos_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// run is one installation, and all that its clients have seen of it.
type run struct {
	*testing.T
	bed     *testbed.Bed
	nodes   []*testbed.Server
	targets []change.Target
	// volatile holds the targets that are not persistent.
	volatile []change.Target
	// locking holds those that speak NETCONF.
	locking []change.Target

	// filing guards the configuration file and what it is written from. A server that starts reads it.
	filing  sync.Mutex
	options testbed.Options
	scope   scope
	// timeout is that of every target.
	timeout time.Duration

	marks atomic.Int64
	// newest is the highest index that a client has been told.
	newest   atomic.Uint64
	mu       sync.Mutex
	calls    []chaos.Call
	rollouts map[chaos.Mark]chaos.Rollout
	// reloads counts those that changed a scope, by how.
	reloads map[string]int
}

func baseline() chaos.Config {
	return chaos.Write{Interface: "eth0", MTU: 1500}.On(chaos.Config{"/system/config/domain-name": `"example.net"`, chaos.Contact: `"noc"`}, "factory")
}

// newRun lays out the devices, of which every other one is not persistent. Of each six, the last three speak NETCONF,
// and the second and third have a timer of their own as some of those do. It starts no server.
func newRun(t *testing.T, devices int) *run {
	r := &run{
		T: t, options: testbed.Options{Model: testbed.WideModel(t)}, scope: scope{ignored: map[change.Target]string{}}, timeout: time.Second,
		rollouts: map[chaos.Mark]chaos.Rollout{}, reloads: map[string]int{},
	}
	for n := range devices {
		name, persistent := change.Target(fmt.Sprintf("leaf%d", n+1)), n%2 == 0
		target := testbed.Target{Name: string(name), Device: simulator.Options{Leaves: baseline()}, Settings: fmt.Sprintf("persistent: %t", persistent)}
		if n%6 >= 3 {
			target = target.OverNETCONF()
			target.Device.Behaviour = []simulator.Behaviour{simulator.KeepsCandidate, simulator.Juniper | simulator.KeepsCandidate, simulator.NoCandidate}[n%3]
			r.locking = append(r.locking, name)
		} else if n%6 > 0 {
			target.Settings += ", profile: {name: generic, commit_confirmed: true}"
		}
		if r.targets, r.options.Targets = append(r.targets, name), append(r.options.Targets, target); !persistent {
			r.volatile = append(r.volatile, name)
		}
	}
	r.bed = testbed.New(t, r.file())
	r.nodes = []*testbed.Server{r.bed.Server}
	return r
}

func (r *run) device(name change.Target) *simulator.Device { return r.bed.Devices[string(name)] }

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

// attemptTime is how long a client waits for a node that may be paused, before it tries again.
const attemptTime = 10 * time.Second

// ask makes one call on a connection of its own, since a node's address changes whenever it starts.
func ask[T any](ctx context.Context, node *testbed.Server, call func(context.Context, *starter.Client) (T, error)) (answer T, err error) {
	client, err := starter.Dial(node.Addresses().GNMI, starter.Config{Patience: -1})
	if err != nil {
		return answer, err
	}
	defer client.Close()
	return call(ctx, client)
}

func targetsAt(ctx context.Context, node *testbed.Server) ([]starter.Target, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	return ask(ctx, node, func(ctx context.Context, c *starter.Client) ([]starter.Target, error) { return c.Targets(ctx) })
}

// awaitTargets waits until every target, as a node reports it, passes.
func (r *run) awaitTargets(node *testbed.Server, passes func(starter.Target) bool) (targets []starter.Target) {
	r.Helper()
	testbed.Eventually(r, func() (err error) {
		targets, err = targetsAt(r.Context(), node)
		for _, t := range targets {
			if !passes(t) {
				return fmt.Errorf("%+v", t)
			}
		}
		return err
	})
	return targets
}

func ready(t starter.Target) bool { return t.Link == starter.Ready }

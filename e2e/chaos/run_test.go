package chaos_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/data/pause"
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

	marks atomic.Int64
	// newest is the highest index that a client has been told.
	newest atomic.Uint64
	mu     sync.Mutex
	calls  []chaos.Call
}

func baseline() chaos.Config {
	return chaos.Write{Interface: "eth0", MTU: 1500}.On(chaos.Config{"/system/config/domain-name": `"example.net"`}, "factory")
}

// newRun lays out the devices, of which every other one is not persistent, and all but the first three speak NETCONF.
// It starts no server.
func newRun(t *testing.T, devices int) *run {
	r := &run{T: t}
	var targets []testbed.Target
	for n := range devices {
		name, persistent := fmt.Sprintf("leaf%d", n+1), n%2 == 0
		targets = append(targets, testbed.Target{
			Name: name, Device: simulator.Options{Leaves: baseline()}, Settings: fmt.Sprintf("timeout: 1s, persistent: %t", persistent),
		})
		if n >= 3 {
			targets[n] = targets[n].OverNETCONF()
			targets[n].Device.Behaviour = []simulator.Behaviour{simulator.KeepsCandidate, simulator.Juniper | simulator.KeepsCandidate, simulator.NoCandidate}[n%3]
			r.locking = append(r.locking, change.Target(name))
		}
		if r.targets = append(r.targets, change.Target(name)); !persistent {
			r.volatile = append(r.volatile, change.Target(name))
		}
	}
	r.bed = testbed.New(t, testbed.Options{Targets: targets})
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

func (r *run) heal() {
	for _, d := range r.bed.Devices {
		d.ClearFaults()
		d.Online()
	}
}

// settle ends the devices' faults, and gathers the evidence once all is at rest or it is clear that it will not be.
func (r *run) settle() chaos.Evidence {
	r.heal()
	random := rand.New(rand.NewPCG(0, 0))
	var e chaos.Evidence
	for deadline := time.Now().Add(testbed.Patience); ; pause.For(r.Context(), 100*time.Millisecond) {
		late := time.Now().After(deadline)
		busy := r.operate(r.Context(), random)
		if busy != nil && !late {
			continue
		}
		assert.NoError(r, busy, "the installation does not come to rest")
		// A workflow that a crash left behind may enter the log only now.
		still, err := ask(r.Context(), r.nodes[0], func(ctx context.Context, c *starter.Client) (bool, error) { return r.gather(ctx, c, &e) })
		if still && err == nil || late {
			require.NoError(r, err)
			return e
		}
	}
}

// gather reports whether nothing moved meanwhile.
func (r *run) gather(ctx context.Context, c *starter.Client, e *chaos.Evidence) (still bool, err error) {
	r.mu.Lock()
	*e = chaos.Evidence{Calls: r.calls, Devices: map[change.Target]chaos.Device{}}
	r.mu.Unlock()
	still = true
	for {
		tx, err := c.Show(ctx, change.Index(len(e.Log)+1))
		if status.Code(err) == codes.NotFound {
			break
		} else if err != nil {
			return false, err
		}
		e.Log, still = append(e.Log, tx), still && tx.Status.Ended()
	}
	for _, name := range r.targets {
		leaves, err := c.Get(ctx, name, "/")
		if err != nil {
			return false, err
		}
		device := chaos.Device{Baseline: baseline(), Journal: r.device(name).Journal(), Committed: chaos.Config{}}
		for _, l := range leaves {
			device.Committed[l.Path] = string(l.Value)
		}
		e.Devices[name] = device
	}
	_, err = c.Show(ctx, change.Index(len(e.Log)+1))
	return still && status.Code(err) == codes.NotFound, nil
}

// verify runs "lockstep verify".
func (r *run) verify() (verdict starter.Verdict, err error) {
	result := r.nodes[0].Run("verify", "--output", "json")
	if json.Unmarshal([]byte(result.Stdout), &verdict) != nil || verdict.Events == 0 {
		return verdict, errors.New(result.Stderr)
	}
	assert.Equal(r, min(len(verdict.Violations), 1), result.Status, "the exit status of verify")
	return verdict, nil
}

// conclude requires that neither checker finds anything, and returns the evidence.
func (r *run) conclude() chaos.Evidence {
	e := r.settle()
	findings := chaos.Judge(e)
	assert.Empty(r, findings[:min(len(findings), 10)], "the first of %d findings", len(findings))
	var verdict starter.Verdict
	testbed.Eventually(r, func() (err error) {
		if verdict, err = r.verify(); err == nil && len(verdict.Unchecked) > 0 {
			err = fmt.Errorf("unchecked: %q", verdict.Unchecked)
		}
		return err
	})
	assert.Empty(r, verdict.Violations)
	testbed.Eventually(r, func() error {
		if n := slices.IndexFunc(r.locking, func(name change.Target) bool { return r.device(name).Locked() || r.device(name).Modified() }); n >= 0 {
			return fmt.Errorf("%s is left with a lock or a stale candidate", r.locking[n])
		}
		return nil
	})
	assert.Equal(r, len(r.targets), verdict.Devices)
	assert.GreaterOrEqual(r, verdict.Transactions, len(e.Log))
	return e
}

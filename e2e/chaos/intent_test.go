package chaos_test

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

const (
	intentCount = 3
	banner      = "/system/config/login-banner"
	// refusedName is one that no device takes for a VLAN. No undo sets it, so no target is ever held.
	refusedName = `"refused"`
)

// randomIntent lists VLANs with its own mark, and a banner for which all intents compete. Its priority is its number.
func (r *run) randomIntent(random *rand.Rand, n int) change.Intent {
	in := change.Intent{Name: fmt.Sprint("intent", n), Priority: change.Priority(n), Config: map[change.Target]change.Assignments{}}
	mark := json.RawMessage(fmt.Sprintf(`"%s-%d"`, in.Name, random.Uint32()))
	for range 1 + random.IntN(3) {
		vlan := fmt.Sprintf("/vlans/vlan[vlan-id=%d]/config/name", 100*n+1+random.IntN(3))
		name := mark
		if random.IntN(10) == 0 {
			name = json.RawMessage(refusedName)
		}
		in.Config[pick(random, r.targets)] = change.Assignments{{Path: vlan, Value: name}, {Path: banner, Value: mark}}
	}
	return in
}

// intend changes intents and rolls changes back, whatever becomes of that, and counts what was applied.
func (r *run) intend(ctx context.Context, random *rand.Rand, applied *atomic.Int64) {
	for ctx.Err() == nil {
		in := r.randomIntent(random, random.IntN(intentCount))
		attempt, cancel := context.WithTimeout(ctx, attemptTime)
		_, err := ask(attempt, r.bed.Server, func(ctx context.Context, c *starter.Client) (starter.Transaction, error) {
			request := pick(random, []change.Request{{DeleteIntents: []string{in.Name}}, {SyncIntents: []string{change.AllIntents}}})
			if random.IntN(4) > 0 {
				request = change.Request{Intents: []change.Intent{in}}
			}
			tx, err := c.Apply(ctx, request)
			if err == nil && random.IntN(5) == 0 {
				return c.Rollback(ctx, tx.Index)
			}
			return tx, err
		})
		if cancel(); err == nil {
			applied.Add(1)
		} else {
			<-time.After(20 * time.Millisecond) // The server may be away, and needs the processor to return.
		}
	}
}

// intended works out from the stored definitions alone what each device should have beyond its baseline.
func intended(ctx context.Context, c *starter.Client) (map[change.Target]map[string]string, error) {
	list, err := c.Intents(ctx)
	if err != nil {
		return nil, err
	}
	want := map[change.Target]map[string]string{}
	for _, listed := range list { // They come by name, and so by rising priority.
		in, err := c.ShowIntent(ctx, listed.Name)
		if err != nil {
			return nil, err
		} else if in.State != change.InSync && in.State != change.Overruled {
			return nil, fmt.Errorf("%s is %s: %v", in.Name, in.State, in.Findings)
		}
		for target, assignments := range in.Definition.Config {
			if want[target] == nil {
				want[target] = map[string]string{}
			}
			for _, a := range assignments {
				want[target][a.Path] = string(a.Value)
			}
		}
	}
	return want, nil
}

// TestIntentsUnderChaos requires that no kill and no refusal leaves a device with something that no stored intent lists,
// or without something that one does.
func TestIntentsUnderChaos(t *testing.T) {
	r := newRun(t, 4)
	server := r.bed.Server
	for _, name := range r.targets {
		require.NoError(t, r.device(name).Inject(simulator.Fault{Kind: simulator.Refuse, Value: refusedName}))
	}
	server.Start()
	r.awaitTargets(server, ready)
	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	var applied atomic.Int64
	defer clients.Wait()
	defer stop()
	for n := range uint64(3) {
		clients.Go(func() { r.intend(ctx, rand.New(rand.NewPCG(*seed, n)), &applied) })
	}
	for round := range 3 {
		enough := applied.Load() + 20
		testbed.Eventually(t, func() error {
			if applied.Load() < enough {
				return fmt.Errorf("only %d requests were applied", applied.Load())
			}
			return nil
		})
		if round == 2 {
			break
		}
		if server.Kill(); round == 1 {
			files, err := filepath.Glob(filepath.Join(r.bed.Data(), "temporal.db*"))
			require.NoError(t, err)
			for _, file := range files {
				require.NoError(t, os.Remove(file))
			}
		}
		server.Start()
	}
	stop()
	clients.Wait()

	testbed.Eventually(t, func() error {
		r.awaitTargets(server, func(target starter.Target) bool { return ready(target) && target.Unfinished == 0 })
		want, err := ask(t.Context(), server, intended)
		for _, name := range r.targets {
			held := r.device(name).Leaves()
			maps.DeleteFunc(held, func(p, _ string) bool {
				return baseline()[p] != "" || strings.HasSuffix(p, "/vlan-id") && held[nameBeside(p)] != ""
			})
			if err == nil && !maps.Equal(want[name], held) {
				err = fmt.Errorf("%s has %v, and the intents list %v", name, held, want[name])
			}
		}
		return err
	})
	verdict, err := r.verify()
	require.NoError(t, err)
	assert.Empty(t, verdict.Violations)
	assert.Contains(t, server.MustRun("log", "--status", "failed"), "intent", "no device refused an intent")
}

// nameBeside returns the path of the name of the VLAN that a leaf lies in.
func nameBeside(p string) string { return p[:strings.Index(p, "]")+1] + "/config/name" }

package chaos_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// rest ends the devices' faults, and returns once all is at rest or it is clear that it will not be.
func (r *run) rest() (late bool) {
	for _, d := range r.bed.Devices {
		d.ClearFaults()
		d.Online()
	}
	random := rand.New(rand.NewPCG(0, 0))
	for deadline := time.Now().Add(testbed.Patience); ; pause.For(r.Context(), retryPause) {
		if busy := r.operate(r.Context(), random); busy == nil || time.Now().After(deadline) {
			return !assert.NoError(r, busy, "the installation does not come to rest")
		}
	}
}

// settle gathers the evidence at rest.
func (r *run) settle() (e chaos.Evidence) {
	// A workflow that a crash left behind may enter the log only now.
	for deadline := time.Now().Add(2 * testbed.Patience); ; {
		late := r.rest() || time.Now().After(deadline)
		still, err := ask(r.Context(), r.nodes[0], func(ctx context.Context, c *starter.Client) (bool, error) { return r.gather(ctx, c, &e) })
		if still && err == nil || late {
			require.NoError(r, err)
			return e
		}
	}
}

// seen returns the evidence that needs no server.
func (r *run) seen() chaos.Evidence {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := chaos.Evidence{Calls: r.calls, Rollouts: maps.Clone(r.rollouts), Devices: map[change.Target]chaos.Device{}}
	for _, name := range r.targets {
		e.Devices[name] = chaos.Device{Baseline: baseline(), Journal: r.device(name).Journal(), Committed: chaos.Config{}, Owners: map[string][]string{}}
	}
	return e
}

// gather reports whether nothing moved meanwhile.
func (r *run) gather(ctx context.Context, c *starter.Client, e *chaos.Evidence) (still bool, err error) {
	var log []starter.Transaction
	for still = true; ; {
		tx, err := c.Show(ctx, change.Index(len(log)+1))
		if status.Code(err) == codes.NotFound {
			break
		} else if err != nil {
			return false, err
		}
		log, still = append(log, tx), still && tx.Status.Ended()
	}
	*e = r.seen()
	e.Log = log
	for name, roll := range e.Rollouts {
		roll.End, err = c.ShowRollout(ctx, string(name))
		if e.Rollouts[name] = roll; status.Code(err) == codes.NotFound {
			delete(e.Rollouts, name) // It was refused, so the judge allows it no batch.
		} else if err != nil {
			return false, err
		}
	}
	leaves, err := c.Blame(ctx, "/")
	if err != nil {
		return false, err
	}
	for _, l := range leaves {
		e.Devices[l.Target].Committed[l.Path], e.Devices[l.Target].Owners[l.Path] = string(l.Value), l.Intents
	}
	_, err = c.Show(ctx, change.Index(len(log)+1))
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

// verifyAll runs "lockstep verify" until that has been able to compare every device.
func (r *run) verifyAll() (verdict starter.Verdict) {
	testbed.Eventually(r, func() (err error) {
		if verdict, err = r.verify(); err == nil && len(verdict.Unchecked) > 0 {
			err = fmt.Errorf("unchecked: %q", verdict.Unchecked)
		}
		return err
	})
	assert.Empty(r, verdict.Violations)
	assert.Equal(r, len(r.targets), verdict.Devices)
	return verdict
}

func assertNoFinding(t *testing.T, e chaos.Evidence) {
	t.Helper()
	findings := chaos.Judge(e)
	for _, f := range findings[:min(len(findings), 10)] {
		t.Errorf("one of %d findings: %s: %s", len(findings), f.Fault, f.Text)
	}
}

// conclude requires that neither checker finds anything, and returns the evidence.
func (r *run) conclude() chaos.Evidence {
	// The ways out must work in the scope as it is.
	require.False(r, r.rest())
	r.widen()
	r.rest()
	r.verifyAll() // It passes only once every device has been read in the new scope.
	e := r.settle()
	assertNoFinding(r.T, e)
	assert.GreaterOrEqual(r, r.verifyAll().Transactions, len(e.Log))
	testbed.Eventually(r, func() error {
		if n := slices.IndexFunc(r.locking, func(name change.Target) bool { return r.device(name).Locked() || r.device(name).Modified() }); n >= 0 {
			return fmt.Errorf("%s is left with a lock or a stale candidate", r.locking[n])
		}
		return nil
	})
	return e
}

// keep saves what it takes to understand a failure.
func (r *run) keep(diary string) {
	dir := filepath.Join(sharedtest.Root(), "bin", "chaos", r.Name())
	require.NoError(r, errors.Join(os.RemoveAll(dir), os.MkdirAll(dir, 0o755)))
	ctx, cancel := context.WithTimeout(r.Context(), 5*time.Minute)
	defer cancel()
	e := r.seen()
	if _, err := ask(ctx, r.nodes[0], func(ctx context.Context, c *starter.Client) (bool, error) { return r.gather(ctx, c, &e) }); err != nil {
		r.Log("the evidence lacks what the server knows:", err)
	}
	evidence, err := json.Marshal(e)
	assert.NoError(r, err)
	files := map[string]string{"evidence.json": string(evidence), "faults.log": diary}
	for n, node := range r.nodes {
		files[nodeName(n)+".log"] = node.Log()
		node.Kill()
	}
	for name, text := range files {
		assert.NoError(r, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	assert.NoError(r, os.CopyFS(dir, os.DirFS(r.bed.Dir)))
	r.Log("the evidence, the logs and the data are in", dir)
}

// TestKeptEvidence saves a second soak when it is the judge that was wrong.
func TestKeptEvidence(t *testing.T) {
	if *kept == "" {
		t.Skip("-evidence names the file")
	}
	text, err := os.ReadFile(*kept)
	require.NoError(t, err)
	var e chaos.Evidence
	require.NoError(t, json.Unmarshal(text, &e))
	assertNoFinding(t, e)
}

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

const rolledLeaf = "/system/config/login-banner"

func parsedChange(t *testing.T, format string, args ...any) change.Request {
	r, err := change.Parse("test", fmt.Appendf(nil, format, args...))
	require.NoError(t, err)
	return r
}

func dialAs(t *testing.T, bed *testbed.Bed, config starter.Config) *starter.Client {
	c, err := starter.Dial(bed.Addresses().GNMI, config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

func awaitRollout(t *testing.T, c *starter.Client, name string, status change.RolloutStatus) (r starter.Rollout) {
	t.Helper()
	testbed.Eventually(t, func() (err error) {
		if r, err = c.ShowRollout(t.Context(), name); err == nil && r.Status != status {
			require.False(t, r.Status.Ended(), r.Summary)
			err = fmt.Errorf("%s", r.Summary)
		}
		return err
	})
	return r
}

func TestRollouts(t *testing.T) {
	t.Parallel()
	var strays atomic.Int32
	probe := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/health/moved":
			http.Redirect(w, r, "/health/ok", http.StatusFound)
		case "/health/away":
			http.Redirect(w, r, "/elsewhere", http.StatusFound)
		case "/health/ok":
		default:
			strays.Add(1)
		}
	}))
	t.Cleanup(probe.Close)
	targets := []testbed.Target{{Name: "edge", Settings: "profile: {commit_confirmed: true}, timeout: 1s"}}
	for n, rack := range "aabb" {
		targets = append(targets, testbed.Target{Name: fmt.Sprint("leaf", n+1), Settings: fmt.Sprintf("labels: {role: leaf, rack: %c}", rack)})
	}
	bed := testbed.Start(t, testbed.Options{Targets: targets, Config: fmt.Sprintf("rollouts: {allow_http: [%q]}", probe.URL+"/health")})
	c, ctx := dialAs(t, bed, starter.Config{}), t.Context()
	roll := func(r change.Request) (starter.Rollout, error) {
		started, err := c.StartRollout(ctx, r)
		if err != nil {
			return started, err
		}
		return c.WaitRollout(ctx, started.Name)
	}
	banner := func(name string) string { return bed.Devices[name].Leaf(rolledLeaf) }

	// This one cuts Lockstep off, and waits for the device's own timer while the others run.
	require.NoError(t, bed.Devices["edge"].Inject(simulator.Fault{Kind: simulator.CutOff, Path: rolledLeaf, Value: "cut"}))
	_, err := c.StartRollout(ctx, parsedChange(t, "changes: {edge: {update: {%s: cut}}}\nrollout: {settle: 100ms, timeout: 0s}", rolledLeaf), starter.WithID("cut"))
	require.NoError(t, err)

	t.Run("the whole plan is validated first", func(t *testing.T) {
		for plan, want := range map[string]string{
			"waves: [{targets: leaf1}]":                                 "no wave matches leaf2, leaf3, leaf4",
			"waves: [{targets: leef1}, {targets: '*'}]":                 `wave 1: unknown target "leef1"`,
			"checks: [{path: /system/state/hostnam, keeps: a}]":         "check 1: leaf1:",
			"checks: [{path: /system/state, keeps: a}]":                 "is no leaf",
			"checks: [{path: .../state/mtu, equals: wide}]":             "wide",
			fmt.Sprintf("checks: [{http: %q}]", probe.URL+"/elsewhere"): "allow_http",
		} {
			_, err := c.StartRollout(ctx, parsedChange(t, "changes: {role=leaf: {update: {%s: x}}}\nrollout: {%s}", rolledLeaf, plan))
			require.ErrorContains(t, err, want)
		}
	})
	t.Run("an intent, a rack at a time", func(t *testing.T) {
		const intent = "intent: banner\nconfig: {role=leaf: {%s: '${target} %s'}}\nrollout: {waves: [{targets: role=leaf, spread: rack}], settle: 0s, timeout: 0s, checks: [{http: %q}]}"
		r, err := roll(parsedChange(t, intent, rolledLeaf, "one", probe.URL+"/health/moved"))
		require.NoError(t, err)
		require.Equal(t, []change.Target{"leaf2", "leaf4"}, r.Waves[0].Batches[1].Targets)
		require.Equal(t, `"leaf4 one"`, banner("leaf4"))

		r, err = roll(parsedChange(t, intent, rolledLeaf, "two", probe.URL+"/health/away"))
		require.ErrorContains(t, err, "was undone: after batch 1, check 1 failed")
		require.Equal(t, json.RawMessage(strconv.Itoa(http.StatusFound)), r.Waves[0].Batches[0].Checks[0].Findings[0].After)
		require.Zero(t, strays.Load(), "a redirect led out of what is allowed")
		stored, err := c.ShowIntent(ctx, "banner")
		require.NoError(t, err)
		require.Equal(t, change.InSync, stored.State)
		require.Equal(t, `"leaf1 one"`, banner("leaf1"))
	})
	t.Run("every kind that can be taken back", func(t *testing.T) {
		plan := &change.Rollout{Waves: []change.Wave{{Targets: "*", Batch: "3"}}}
		tx, err := c.Apply(ctx, parsedChange(t, "changes: {role=leaf: {update: {%s: plain}}}", rolledLeaf))
		require.NoError(t, err)
		for _, step := range []struct {
			request change.Request
			want    string
		}{
			{change.Request{Rollback: tx.Index}, `"leaf4 one"`},
			{change.Request{Restore: tx.Index, Targets: []change.Target{"role=leaf"}}, `"plain"`},
			{change.Request{DeleteIntents: []string{"banner"}}, ""},
		} {
			step.request.Rollout = plan
			r, err := roll(step.request)
			require.NoError(t, err)
			require.Equal(t, 2, r.Batches)
			require.Equal(t, step.want, banner("leaf4"), r.Kind)
		}
		candidate, err := c.Begin(ctx, "")
		require.NoError(t, err)
		require.NoError(t, candidate.Write(ctx, parsedChange(t, "changes: {role=leaf: {update: {%s: draft}}}", rolledLeaf).Changes, nil))
		r, err := candidate.StartRollout(ctx, change.Request{Rollout: plan})
		require.NoError(t, err)
		awaitRollout(t, c, r.Name, change.RolloutComplete)
		require.Equal(t, `"draft"`, banner("leaf4"))
		open, err := c.Candidates(ctx)
		require.NoError(t, err)
		require.Empty(t, open)
	})
	t.Run("a forced change keeps its batch on no other target", func(t *testing.T) {
		r, err := c.StartRollout(ctx, parsedChange(t, "changes: {role=leaf: {update: {%s: new}}}\nrollout: {waves: [{targets: rack=a}, {targets: '*', approve: true}]}", rolledLeaf))
		require.NoError(t, err)
		awaitRollout(t, c, r.Name, change.RolloutAwaitingApproval)
		forced, err := c.Apply(ctx, parsedChange(t, "changes: {leaf1: {update: {%s: urgent}}}\nforce: true", rolledLeaf))
		require.NoError(t, err)
		_, err = c.AbortRollout(ctx, r.Name)
		require.NoError(t, err)
		require.Contains(t, awaitRollout(t, c, r.Name, change.RolloutFailed).Waves[0].Batches[0].Reason, "it stays on leaf1")
		require.Equal(t, []string{`"urgent"`, `"draft"`}, []string{banner("leaf1"), banner("leaf2")})
		_, err = c.Rollback(ctx, forced.Index)
		require.NoError(t, err)
		bed.MustRun("rollout", "undo", r.Name)
		require.Equal(t, `"draft"`, banner("leaf1"))
	})
	require.Contains(t, awaitRollout(t, c, "cut", change.RolloutPaused).Reason, "not confirmed within")
	require.Empty(t, banner("edge"))
	bed.MustRun("verify")
}

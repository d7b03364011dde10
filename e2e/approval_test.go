package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/encoding/prototext"

	"github.com/lockstep-config/lockstep/api/extension"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/notice"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
	"github.com/lockstep-config/lockstep/workflows"
)

func TestApprovals(t *testing.T) {
	t.Parallel()
	hash, err := bcrypt.GenerateFromPassword([]byte(userPassword), bcrypt.MinCost)
	require.NoError(t, err)
	bed := testbed.Start(t, testbed.Options{
		Targets: []testbed.Target{{Name: "leaf1"}, {Name: "spine1", Settings: "labels: {role: spine}"}}, Config: fmt.Sprintf(`
auth:
  users:
    ann: {password_hash: %q, read_write: ["*"]}
    bob: {password_hash: %[1]q, read_only: ["*"]}
    cat: {password_hash: %[1]q, read_write: ["*"]}
    ci: {password_hash: %[1]q, read_write: ["*"]}
approvals:
  - {targets: role=spine, approvers: [ann, bob], exempt: [ci]}`, hash)})
	user := func(name string) *starter.Client {
		return dialAs(t, bed, starter.Config{Username: name, Password: userPassword})
	}
	ann, bob, cat, ci, ctx := user("ann"), user("bob"), user("cat"), user("ci"), t.Context()
	set := func(targets, value string) change.Request {
		return parsedChange(t, "changes: {%q: {update: {%s: %s}}}", targets, rolledLeaf, value)
	}
	approve := func(c *starter.Client, name string) error {
		_, err := c.ApproveRollout(ctx, name, awaitRollout(t, c, name, change.RolloutAwaitingApproval).Pending.Digest)
		return err
	}
	waits := func(name string, err error) {
		t.Helper()
		requireCode(t, codes.FailedPrecondition, err, name)
		require.ErrorContains(t, err, "change "+name+" needs approval")
	}
	spine := func() string { return bed.Devices["spine1"].Leaf(rolledLeaf) }

	// It waits outside the log, and blocks nobody.
	_, err = ann.Apply(ctx, set("*", "one"), starter.WithID("one"))
	waits("one", err)
	seen := awaitRollout(t, bob, "one", change.RolloutAwaitingApproval).Pending
	require.Equal(t, json.RawMessage(`"one"`), seen.Diffs[1].Edits[0].New)
	first, err := ci.Apply(ctx, set("*", "exempt"))
	require.NoError(t, err)
	require.EqualValues(t, 1, first.Index)

	require.ErrorContains(t, approve(ann, "one"), "somebody else must approve it")
	require.ErrorContains(t, approve(cat, "one"), "its approvers are ann, bob")
	_, err = bob.ApproveRollout(ctx, "one", seen.Digest)
	require.ErrorContains(t, err, "are not those with the digest")
	require.NoError(t, approve(bob, "one"))
	require.Equal(t, "bob", awaitRollout(t, ann, "one", change.RolloutComplete).Approvals[0].Caller)
	tx, err := ann.Apply(ctx, set("*", "one"), starter.WithID("one"))
	require.NoError(t, err)
	require.Equal(t, []string{"ann", `"one"`}, []string{tx.Caller, spine()})

	t.Run("by whichever route", func(t *testing.T) {
		var request gnmi.SetRequest
		require.NoError(t, prototext.Unmarshal([]byte(systemSetText("spine1", "login-banner", "x")), &request))
		_, err := gnmi.NewGNMIClient(bed.Conn()).Set(metadata.AppendToOutgoingContext(ctx, "username", "cat", "password", userPassword, extension.IDKey, "set"), &request)
		waits("set", err)
		for name, r := range map[string]change.Request{
			"rollback": {Rollback: tx.Index}, "revert": {Revert: tx.Index}, "restore": {Restore: first.Index}, "import": {Import: []change.Target{"spine1"}},
			"intent": parsedChange(t, "intent: a\nconfig: {spine1: {%s: x}}", rolledLeaf),
		} {
			_, err = cat.Apply(ctx, r, starter.WithID(name))
			waits(name, err)
		}
		candidate, err := cat.Begin(ctx, "")
		require.NoError(t, err)
		require.NoError(t, candidate.Write(ctx, set("spine1", "x").Changes, nil))
		_, err = candidate.Commit(ctx, change.Request{}, starter.WithID("candidate"))
		waits("candidate", err)
		temporal, err := client.Dial(client.Options{HostPort: bed.Addresses().Temporal})
		require.NoError(t, err)
		defer temporal.Close()
		run, err := temporal.ExecuteWorkflow(ctx, client.StartWorkflowOptions{ID: "inline", TaskQueue: workflows.TaskQueue}, workflows.TransactionName, set("spine1", "inline"))
		require.NoError(t, err)
		require.ErrorContains(t, run.Get(ctx, nil), "change inline needs approval")
		require.Equal(t, `"one"`, spine())

		declined, err := bob.AbortRollout(ctx, "set")
		require.NoError(t, err)
		require.Equal(t, change.RolloutCanceled, declined.Status)
		for _, step := range [][2]string{{"rollback", `"exempt"`}, {"inline", `"inline"`}} {
			require.NoError(t, approve(ann, step[0]))
			awaitRollout(t, ann, step[0], change.RolloutComplete)
			require.Equal(t, step[1], spine())
		}
	})
	t.Run("it is void if the diffs change", func(t *testing.T) {
		r := set("*", "waves")
		r.Rollout = parsedChange(t, "revert: 1\nrollout: {waves: [{targets: '*', batch: 1}]}").Rollout
		require.NoError(t, bed.Devices["leaf1"].Inject(simulator.Fault{Kind: simulator.Hang}))
		_, err := cat.StartRollout(ctx, r, starter.WithID("waves"))
		require.NoError(t, err)
		require.NoError(t, approve(bob, "waves"))
		testbed.Eventually(t, func() error {
			if bed.Devices["leaf1"].Hanging() == 0 {
				return fmt.Errorf("leaf1 has not been sent its batch")
			}
			return nil
		})
		forced := set("spine1", "forced")
		forced.Force = true
		_, err = ci.Apply(ctx, forced)
		require.NoError(t, err)
		bed.Devices["leaf1"].ClearFaults()
		_, err = cat.ResumeRollout(ctx, "waves")
		require.NoError(t, err)
		require.True(t, awaitRollout(t, bob, "waves", change.RolloutAwaitingApproval).Approvals[0].Void)
		require.NoError(t, approve(bob, "waves"))
		awaitRollout(t, bob, "waves", change.RolloutComplete)

		// An operator's undo is a change, and waits too.
		_, err = ann.UndoRollout(ctx, "waves")
		require.NoError(t, err)
		require.Equal(t, `"waves"`, spine())
		require.ErrorContains(t, approve(ann, "waves"), "somebody else")
		require.NoError(t, approve(bob, "waves"))
		awaitRollout(t, bob, "waves", change.RolloutUndone)
		require.Equal(t, `"forced"`, spine())
	})
	t.Run("an automatic undo does not wait", func(t *testing.T) {
		require.NoError(t, bed.Devices["leaf1"].Inject(simulator.Fault{Kind: simulator.Refuse, Path: rolledLeaf, Value: "bad"}))
		r := set("*", "bad")
		r.Rollout = &change.Rollout{Waves: []change.Wave{{Targets: "spine1"}, {Targets: "*"}}}
		_, err := cat.StartRollout(ctx, r, starter.WithID("bad"))
		require.NoError(t, err)
		require.NoError(t, approve(bob, "bad"))
		require.NotZero(t, awaitRollout(t, bob, "bad", change.RolloutUndone).Waves[0].Batches[0].UndoIndex)
		require.Equal(t, `"forced"`, spine())
	})
}

func TestWebhooks(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var events []notice.Event
	var up atomic.Bool
	release := make(chan struct{})
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		assert.NoError(t, err)
		switch {
		case r.URL.Path == "/dead":
			<-release
		case r.URL.Path == "/moved":
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
		case !up.Load():
			w.WriteHeader(http.StatusServiceUnavailable)
		default:
			assert.Equal(t, "/planted-token", r.URL.Path)
			mac := hmac.New(sha256.New, []byte("key"))
			_, _ = mac.Write(body) // Writing to a hash cannot fail.
			assert.Equal(t, fmt.Sprintf("sha256=%x", mac.Sum(nil)), r.Header.Get("Lockstep-Signature"))
			assert.NotRegexp(t, "planted|login-banner", string(body))
			var n notice.Notice
			assert.NoError(t, json.Unmarshal(body, &n))
			assert.Regexp(t, "^Lockstep: [^<]+$", n.Text)
			mu.Lock()
			defer mu.Unlock()
			events = append(events, n.Event)
		}
	}))
	defer receiver.Close()
	defer close(release)
	bed := testbed.Start(t, testbed.Options{Targets: testbed.Targets("leaf1", "leaf2"), Config: fmt.Sprintf(`
webhooks:
  - {url: %s/dead, secret: key}
  - {url: %[1]s/moved, secret: key}
  - {url: %[1]s/planted-token, secret: key}`, receiver.URL)})

	require.NoError(t, bed.Devices["leaf1"].Inject(simulator.Fault{Kind: simulator.Refuse, Count: 1, Text: "planted-value is wrong"}))
	require.Equal(t, 1, bed.Run("set", "leaf1", rolledLeaf, "planted-value", "--on-reject", "hold").Status)
	bed.MustRun("set", "leaf2", rolledLeaf, "a")
	require.NoError(t, bed.Devices["leaf2"].Alter(rolledLeaf, `"planted-drift"`))
	bed.Run("drift", "leaf2")
	const name = "<!channel>"
	_, err := dialAs(t, bed, starter.Config{}).StartRollout(t.Context(),
		parsedChange(t, "changes: {leaf2: {update: {%s: planted}}}\nrollout: {waves: [{targets: leaf2, approve: true}]}", rolledLeaf), starter.WithID(name))
	require.NoError(t, err)
	bed.MustRun("rollout", "pause", name)
	bed.MustRun("rollout", "abort", name)

	// All of that happened while no receiver took anything.
	bed.Kill()
	up.Store(true)
	bed.Start()
	testbed.Eventually(t, func() error {
		mu.Lock()
		defer mu.Unlock()
		if missing := slices.DeleteFunc(notice.Events(), func(e notice.Event) bool { return slices.Contains(events, e) }); len(missing) > 0 {
			return fmt.Errorf("%v are missing", missing)
		}
		return nil
	})
	require.NotContains(t, bed.Log(), "planted-token")
}

package console

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// The server holds an action to its preview, so nothing can come between a client's last look and the action.
func TestOnlyWhatWasReviewedIsDone(t *testing.T) {
	o := fabric(t, 2, 0)
	o.Flags = append(o.Flags, "--temporal-ui", "https://temporal.example.net/ui/")
	bed := testbed.Start(t, o)
	leaf1, leaf2 := bed.Devices["leaf1"], bed.Devices["leaf2"]
	as(t, bed, "alice").awaitReady()
	const submit, workflows = "POST /api/v1/transactions", `href="https://temporal.example.net/ui/namespaces/default/workflows/`

	t.Run("a sync", func(t *testing.T) {
		c := as(t, bed, "alice")
		reviewed := func() string {
			var diffs struct{ Digest string }
			require.NoError(t, json.Unmarshal([]byte(c.expect(http.StatusOK, "POST /api/v1/dry-run?digest=true", "sync: [leaf1]").text), &diffs))
			return fmt.Sprintf("sync: [leaf1]\nexpect: %q", diffs.Digest)
		}
		require.NoError(t, leaf1.Alter(hostname, `"by-hand"`))
		sync := reviewed()
		require.NoError(t, leaf1.Alter(hostname, `"again"`))
		assert.Contains(t, c.call(submit, sync).text, "no longer those of the dry run")
		assert.Equal(t, `"again"`, leaf1.Leaf(hostname))

		// Behind a change that hangs, the sync is validated long before it is sent.
		sync = reviewed()
		require.NoError(t, leaf1.Inject(simulator.Fault{Kind: simulator.Hang}))
		c.expect(http.StatusAccepted, submit+"?until=committed", setText("leaf1", banner, "first"))
		at := c.expect(http.StatusAccepted, submit+"?until=committed", sync).Header.Get("Location")
		require.NoError(t, leaf1.Alter(mtu, "1400"))
		leaf1.ClearFaults()
		assert.Contains(t, c.call("GET "+at+"/wait", "").text, "mtu changed after the dry run")
		assert.Equal(t, []string{`"again"`, "1400"}, []string{leaf1.Leaf(hostname), leaf1.Leaf(mtu)})

		at = c.expect(http.StatusOK, submit, reviewed(), "Idempotency-Key", "team/sync").Header.Get("Location")
		assert.Equal(t, []string{`"leaf1"`, "1500"}, []string{leaf1.Leaf(hostname), leaf1.Leaf(mtu)})
		page := c.get(at[len("/api/v1"):])
		assert.Contains(t, page, "again", "its page shows what it has overwritten")
		assert.Contains(t, page, workflows+`team%2Fsync"`)
		assert.Contains(t, c.expect(http.StatusOK, "POST /api/v1/verify", "").text, `"violations":[]`)
	})

	t.Run("an abort and an undo", func(t *testing.T) {
		c, bob := as(t, bed, "alice"), as(t, bed, "bob")
		const rollout = "/api/v1/rollouts/waves"
		var r struct {
			Sent, Pending struct{ Digest string }
		}
		await := func(status string) string {
			c.await(rollout, `"status":"`+status+`"`)
			require.NoError(t, json.Unmarshal([]byte(c.get(rollout)), &r))
			return "?digest=" + r.Sent.Digest
		}
		c.expect(http.StatusOK, "POST /api/v1/rollouts?id=waves",
			setText("*", hostname, "waved")+"rollout: {waves: [{targets: leaf1}, {targets: leaf2, approve: true}]}")
		first := await("awaiting-approval")
		assert.Contains(t, c.get("/rollouts/waves"), workflows+`waves"`)

		require.NoError(t, leaf2.Inject(simulator.Fault{Kind: simulator.Hang}))
		bob.expect(http.StatusOK, "POST "+rollout+"/approve?digest="+r.Pending.Digest, "")
		c.await("/api/v1/transactions?status=committed", "batch-2")
		assert.Contains(t, c.expect(http.StatusConflict, "POST "+rollout+"/abort"+first, "").text, "is paused now")
		leaf2.ClearFaults()

		both := await("complete")
		assert.Regexp(t, `"old":"waved","new":"leaf1".*"old":"waved","new":"leaf2".*"digest":"`+r.Sent.Digest, c.get("/api/v1/browse/rollouts/waves/take-back"))
		assert.Contains(t, c.expect(http.StatusConflict, "POST "+rollout+"/undo"+first, "").text, "nothing was taken back")
		assert.Equal(t, `"waved"`, leaf1.Leaf(hostname))
		c.expect(http.StatusOK, "POST "+rollout+"/undo"+both, "")
		await("undone")
		assert.Equal(t, `"leaf1"`, leaf1.Leaf(hostname))
	})
}

package gnmi_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/api/extension"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/service/candidate"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

func elect(role string, high, low uint64) string {
	return ext(fmt.Sprintf("master_arbitration{role{id:%q} election_id{high:%d low:%d}}", role, high, low))
}

func commit(id, action string) string { return ext(fmt.Sprintf("commit{id:%q %s}", id, action)) }

func (c client) awaitDevice(p, want string) {
	testbed.Eventually(c.t, func() error {
		if got := c.Devices[c.target].Leaf(p); got != want {
			return fmt.Errorf("the device has %s", got)
		}
		return nil
	})
}

func TestExtensions(t *testing.T) {
	n := startNetwork(t, 10, "")

	t.Run("arbitration: the highest election ID of a role wins", func(t *testing.T) {
		c := n.client(t)
		c.to("").mustSet(elect("", 0, 5))
		c.mustSet(elect("", 0, 5), update(hostname, `"a"`))
		c.refused(codes.PermissionDenied, "election ID 5", elect("", 0, 4), update(hostname, `"stale"`))
		c.refused(codes.PermissionDenied, "election ID 5", ext("master_arbitration{election_id{}}"))
		require.Equal(t, `"a"`, c.config(hostname))
		c.mustSet(elect("other\x00'", 0, 1), update(hostname, `"b"`))
		c.mustSet(update(hostname, `"c"`))
		c.mustSet(elect("", 1, 0))
		c.refused(codes.PermissionDenied, "18446744073709551616", elect("", 0, 1<<63))
		c.refused(codes.InvalidArgument, "election ID", ext("master_arbitration{}"))
	})

	t.Run("commit confirmed: refusals", func(t *testing.T) {
		c, set := n.client(t), update(hostname, `"a"`)
		for _, action := range []string{"confirm{}", "cancel{}", "set_rollback_duration{rollback_duration{seconds:1}}"} {
			c.refused(codes.FailedPrecondition, "no commit", commit("x", action))
			c.refused(codes.InvalidArgument, "takes none", commit("x", action), set)
		}
		c.refused(codes.InvalidArgument, "needs an ID", commit("", "commit{}"), set)
		c.refused(codes.InvalidArgument, "needs an action", commit("x", ""), set)
		c.refused(codes.InvalidArgument, "needs operations", commit("x", "commit{}"))
		c.refused(codes.InvalidArgument, "rollback_duration", commit("x", "commit{rollback_duration{seconds:-1}}"), set)
	})

	t.Run("commit confirmed: cancel, expiry, and the same ID again", func(t *testing.T) {
		a, b, both := n.pair(t)
		a.to(both).mustSet(commit("x/é", "commit{}"), update(hostname, `"a"`))
		a.refused(codes.FailedPrecondition, "awaits the confirmation", update(banner, `"a"`))
		b.refused(codes.FailedPrecondition, "awaits the confirmation", commit("y", "commit{}"), update(banner, `"a"`))
		a.refused(codes.InvalidArgument, `"x"`, commit("x", "confirm{}"))
		a.refused(codes.InvalidArgument, "rollback_duration", commit("x/é", "set_rollback_duration{}"))
		b.mustSet(commit("x/é", "cancel{}"))
		require.Empty(t, n.Devices[a.target].Leaf(hostname)+n.Devices[b.target].Leaf(hostname))

		a.mustSet(commit("x/é", "commit{rollback_duration{seconds:3600}}"), update(hostname, `"a"`))
		b.mustSet(commit("x/é", "commit{}"), update(hostname, `"b"`))
		a.mustSet(commit("x/é", "set_rollback_duration{rollback_duration{nanos:1000}}"))
		a.awaitDevice(hostname, "")
		b.mustSet(commit("x/é", "confirm{}"))
		require.Equal(t, []string{"", `"b"`}, []string{a.config(hostname), b.config(hostname)})
	})

	t.Run("a candidate", func(t *testing.T) { testCandidate(t, n.client(t)) })

	t.Run("a pending commit and the election ID survive kill -9", func(t *testing.T) {
		c := n.client(t)
		info := c.mustSet(commit("x", "commit{}"), elect("lasting", 0, 9), update(hostname, `"a"`))
		require.WithinDuration(t, time.Now().Add(10*time.Minute), c.show(info).ConfirmBy, testbed.Patience)
		n.Kill()
		n.Start()
		c.refused(codes.PermissionDenied, "election ID 9", elect("lasting", 0, 8))
		require.Equal(t, info, c.to("").mustSet(commit("x", "confirm{}")))
		require.Equal(t, change.Applied, c.show(info).Status)
	})
}

func TestAnyNodeServes(t *testing.T) {
	store := pgtest.Start(t).Database(t)
	n := newNetwork(t, 2, "", "--store", store, "--name", "one")
	n.Start()
	second := *n.Bed
	second.Server = testbed.NewServer(t, "--config", n.ConfigFile(), "--data", t.TempDir(), "--store", store, "--name", "two", "--temporal", n.Addresses().Temporal)
	second.Start()
	one := n.client(t)
	two := one
	two.network = &network{Bed: &second}

	one.alter(uptime, "1")
	var subscribers []*subscriber
	for _, c := range []client{one, two} { // One of them is not the device's master.
		subscribers = append(subscribers, c.subscribe(sub(hostname)+sub(uptime)))
		subscribers[len(subscribers)-1].initial()
	}
	info := one.mustSet(commit("x", "commit{}"), elect("r", 0, 2), update(hostname, `"a"`))
	two.refused(codes.PermissionDenied, "election ID 2", elect("r", 0, 1))
	require.Equal(t, info, two.mustSet(commit("x", "confirm{}"), elect("r", 0, 3)))
	one.refused(codes.PermissionDenied, "election ID 3", elect("r", 0, 2))
	one.alter(uptime, "2")
	for _, s := range subscribers {
		s.reach(values{hostname: `"a"`, uptime: `"2"`})
	}
}

func testCandidate(t *testing.T, c client) {
	c.mustSet(update(banner, `"old"`), port("eth0", ""))
	first, err := c.management().Begin(c.ctx, "")
	require.NoError(t, err)
	second, err := c.management().Begin(c.ctx, "")
	require.NoError(t, err)
	inside := c.with(candidate.MetadataKey, first.ID)

	require.Zero(t, inside.mustSet(update(hostname, `"draft"`)))
	c.mustSet(update(banner, `"new"`))
	require.Equal(t, `{"hostname":"draft","banner":"old"}`, inside.config("/system/config"))
	require.Equal(t, "true", inside.config(eth0+"/config/enabled"))
	require.Equal(t, `{"banner":"new"}`, c.config("/system/config"))

	inside.refused(codes.InvalidArgument, "when you commit", commit("x", "commit{}"), update(hostname, `"a"`))
	inside.with(extension.MessageKey, "m").refused(codes.InvalidArgument, "when you commit", update(hostname, `"a"`))
	c.with(candidate.MetadataKey, "").refused(codes.InvalidArgument, "not empty", update(hostname, `"a"`))
	c.with(candidate.MetadataKey, "unknown").refused(codes.NotFound, "unknown", update(hostname, `"a"`))

	// As a stream, the call shows its header before its answer.
	waiter, err := c.Conn().NewStream(c.with(candidate.MetadataKey, second.ID).ctx, &grpc.StreamDesc{}, gnmi.GNMI_Set_FullMethodName)
	require.NoError(t, err)
	require.NoError(t, waiter.SendMsg(c.setRequest(update(hostname, `"rival"`))))
	header, err := waiter.Header()
	require.NoError(t, err)
	require.Equal(t, []string{first.ID}, header.Get(extension.WaitingKey))
	_, err = first.Commit(c.ctx, change.Request{})
	require.NoError(t, err)
	requireStatus(t, waiter.RecvMsg(&gnmi.SetResponse{}), codes.Aborted, hostname)
	require.Equal(t, `"draft"`, c.Devices[c.target].Leaf(hostname))
}

package chaos_test

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.temporal.io/api/operatorservice/v1"
	"go.temporal.io/sdk/client"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
	"github.com/lockstep-config/lockstep/workflows"
)

// awaitSpread waits until every node masters a target and is ready, and every target is.
func (s *site) awaitSpread() (targets []starter.Target) {
	s.Helper()
	testbed.Eventually(s, func() error {
		targets = s.awaitTargets(s.nodes[0], ready)
		for n := range s.nodes {
			if mastered(targets, n) == nil {
				return fmt.Errorf("%s masters nothing: %+v", nodeName(n), targets)
			}
			if err := s.says(n, "/readyz", "200 ok", "/metrics", fmt.Sprintf("lockstep_targets_mastered %d\n", len(mastered(targets, n)))); err != nil {
				return err
			}
		}
		return nil
	})
	return targets
}

func mastered(targets []starter.Target, n int) (names []change.Target) {
	for _, t := range targets {
		if t.Node == nodeName(n) {
			names = append(names, t.Name)
		}
	}
	return names
}

// says takes pairs of a page and a text, and checks that the page's status code and body have that text.
func (s *site) says(n int, pairs ...string) error {
	for pair := range slices.Chunk(pairs, 2) {
		response, err := (&http.Client{Timeout: attemptTime}).Get("http://" + s.nodes[n].Addresses().HTTP + pair[0])
		if err != nil {
			return err
		}
		body, err := io.ReadAll(response.Body)
		response.Body.Close()
		if page := fmt.Sprintf("%d %s", response.StatusCode, body); err != nil || !strings.Contains(page, pair[1]) {
			return fmt.Errorf("%s of %s lacks %q: %.200s: %w", pair[0], nodeName(n), pair[1], page, err)
		}
	}
	return nil
}

func (s *site) awaitSaying(n int, pairs ...string) {
	s.Helper()
	testbed.Eventually(s, func() error { return s.says(n, pairs...) })
}

// through makes a change through one node.
func (s *site) through(n int, until chaos.Answer, targets ...change.Target) chaos.Call {
	s.Helper()
	ctx, cancel := context.WithTimeout(s.Context(), testbed.Patience)
	defer cancel()
	call := s.applyAt(ctx, func() *testbed.Server { return s.nodes[n] }, s.plainChange(change.Serializable, targets...), until)
	require.Equal(s, until, call.Answer)
	return call
}

func (s *site) searchAttributesAreRegistered() {
	listed, err := s.temporal.OperatorService().ListSearchAttributes(s.Context(), &operatorservice.ListSearchAttributesRequest{Namespace: client.DefaultNamespace})
	require.NoError(s, err)
	assert.Subset(s, slices.Collect(maps.Keys(listed.CustomAttributes)), slices.Collect(maps.Keys(workflows.SearchAttributes())))
	for _, node := range s.nodes {
		assert.NotContains(s, node.Log(), "cannot be listed")
	}
}

func (s *site) anyNodeServesASubscription() {
	ctx, cancel := context.WithTimeout(s.Context(), testbed.Patience)
	defer cancel()
	name := mastered(s.awaitSpread(), 2)[0]
	hostname, err := path.Parse(chaos.Hostname)
	require.NoError(s, err)
	stream, err := gnmi.NewGNMIClient(s.nodes[0].Conn()).Subscribe(ctx)
	require.NoError(s, err)
	require.NoError(s, stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
		Prefix: &gnmi.Path{Target: string(name)}, UpdatesOnly: true,
		Subscription: []*gnmi.Subscription{{Path: hostname.Proto(), Mode: gnmi.SubscriptionMode_ON_CHANGE}},
	}}}))
	response, err := stream.Recv()
	require.NoError(s, err)
	require.True(s, response.GetSyncResponse())
	call := s.through(1, chaos.Applied, name)
	response, err = stream.Recv()
	require.NoError(s, err)
	assert.Contains(s, response.String(), call.Mark)
}

// failover returns how long it takes, from the start of leave, until the others have all of the last node's targets ready.
func (s *site) failover(leave func()) time.Duration {
	began := time.Now()
	leave()
	s.awaitTargets(s.nodes[0], func(t starter.Target) bool { return ready(t) && t.Node != nodeName(2) })
	return time.Since(began).Round(time.Millisecond)
}

func (s *site) aKilledNodeIsReplaced() {
	took := s.failover(s.nodes[2].Kill)
	s.Logf("a killed node's targets were ready under new masters after %s", took)
	assert.Less(s, took, 10*time.Second)
	s.through(0, chaos.Applied, s.targets...)
	s.nodes[2].Start()
}

func (s *site) aStoppedNodeHandsOver() {
	took := s.failover(func() { s.nodes[2].Signal(syscall.SIGTERM) })
	s.Logf("a stopped node's targets were ready under new masters after %s", took)
	assert.Less(s, took, 3*time.Second, "it must not wait for the lease to end")
	s.nodes[2].Kill()
	s.nodes[2].Start()
}

// aPausedNodeIsFenced pauses a master while its Set hangs in the device, and lets that Set go on once it is stale.
func (s *site) aPausedNodeIsFenced() {
	name := mastered(s.awaitSpread(), 2)[0]
	device := s.device(name)
	require.NoError(s, device.Inject(simulator.Fault{Kind: simulator.Hang, Count: 1}))
	s.through(0, chaos.Committed, name)
	require.Eventually(s, func() bool { return device.Hanging() == 1 }, testbed.Patience, time.Millisecond)
	s.awaitSaying(1, "/metrics", "lockstep_queue_depth 1\n")
	var thaw func()
	s.Logf("a paused node's targets were ready under new masters after %s", s.failover(func() { thaw = s.freeze(2) }))
	second := s.through(0, chaos.Applied, name)
	sets := len(device.Journal())
	device.ClearFaults()
	require.Eventually(s, func() bool { return len(device.Journal()) > sets }, testbed.Patience, time.Millisecond)
	assert.Equal(s, codes.PermissionDenied, device.Journal()[sets].Code, "the answer to the stale Set")
	thaw()
	s.awaitSpread()
	assert.Contains(s, s.nodes[2].Log(), "lease has ended")
	for _, r := range device.Journal()[sets:] {
		assert.False(s, r.Applied && len(r.Changes) > 0, "the device took %+v", r)
	}
	assert.Contains(s, s.nodes[2].MustRun("get", string(name), chaos.Hostname), second.Mark)
}

// aCutOffNodeHoldsNobodyUp cuts a busy node off from the store alone, so that Temporal still gives it work.
func (s *site) aCutOffNodeHoldsNobodyUp() {
	for name, cut := range map[string]func(int) func(){"reset": s.resetLine, "black hole": s.swallowLine} {
		s.awaitSpread()
		func() {
			stop := s.load(s.changes())
			defer stop()
			s.awaitProgress(30)
			defer cut(2)()
			began := time.Now()
			s.awaitProgress(10)
			stop()
			s.awaitTargets(s.nodes[0], func(t starter.Target) bool { return t.Unfinished == 0 })
			s.through(0, chaos.Applied, s.targets...)
			s.Logf("with a node behind a %s, the others had finished its transactions after %s", name, time.Since(began).Round(time.Millisecond))
		}()
	}
}

func (s *site) differingInventoriesAreDetected() {
	s.edit(`"leaf1": {`, `"leaf1": {labels: {only: here}, `)
	s.nodes[2].Signal(syscall.SIGHUP) // Unlike the command, the signal reaches one node.
	s.awaitSaying(0, "/metrics", "lockstep_nodes_differing 1\n")
	s.awaitSaying(2, "/metrics", "lockstep_nodes_differing 2\n")
	assert.Contains(s, s.nodes[0].Log(), "different inventory")
	s.through(0, chaos.Applied, s.targets...)
	assert.NotContains(s, s.nodes[0].MustRun("reload"), "Warning")
	assert.Contains(s, s.nodes[1].MustRun("targets", "only=here"), "leaf1", "a reload reaches every node")
	s.edit("labels: {only: here}, ", "", s.nodes[2])
	s.awaitSaying(0, "/metrics", "lockstep_nodes_differing 0\n")
}

func (s *site) awaitHealth(n int, want grpc_health_v1.HealthCheckResponse_ServingStatus) {
	s.Helper()
	testbed.Eventually(s, func() error {
		response, err := grpc_health_v1.NewHealthClient(s.nodes[n].Conn()).Check(s.Context(), &grpc_health_v1.HealthCheckRequest{})
		if response.GetStatus() != want {
			return fmt.Errorf("%s is %s: %w", nodeName(n), response.GetStatus(), err)
		}
		return nil
	})
}

func (s *site) healthTellsTheTruth() {
	for _, c := range []struct {
		begin   func(int) func()
		cause   string
		storeUp int
		// alone is set when the other nodes are not affected.
		alone bool
	}{
		{s.resetLine, "the store does not answer", 0, true},
		{s.swallowLine, "the store does not answer", 0, true},
		{s.stopPostgres, "the store does not answer", 0, false},
		{s.stopTemporal, "Temporal does not answer", 1, false},
	} {
		func() {
			defer c.begin(2)()
			s.awaitSaying(2, "/readyz", "503 "+c.cause, "/healthz", "200 ok", "/metrics", fmt.Sprintf("lockstep_store_up %d\n", c.storeUp))
			s.awaitHealth(2, grpc_health_v1.HealthCheckResponse_NOT_SERVING)
			if c.storeUp == 1 {
				assert.Contains(s, s.nodes[2].MustRun("get", "leaf1"), "example.net", "reading needs no Temporal")
			}
			if c.alone {
				s.awaitSaying(0, "/readyz", "200 ok")
			}
		}()
		s.awaitHealth(2, grpc_health_v1.HealthCheckResponse_SERVING)
		s.through(2, chaos.Applied, s.targets...)
	}
	s.device("leaf1").Offline()
	s.awaitSaying(1, "/metrics", "lockstep_targets_unreachable 1\n")
	s.device("leaf1").Online()
}

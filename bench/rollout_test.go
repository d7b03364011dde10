package bench

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	enumspb "go.temporal.io/api/enums/v1"
	"golang.org/x/sync/errgroup"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/starter"
)

// BenchmarkRollout compares a rollout to 1,000 devices in 10 batches with the same 10 transactions, confirmed by hand,
// and with its reads: every device before, and each batch afterwards. It then rolls out in 1,000 batches.
func BenchmarkRollout(b *testing.B) {
	const devices, batches, checked = 1000, 10, "/interfaces/interface[name=*]/state/mtu"
	l := started(b, network(devices, 10)...)
	c, err := starter.Dial(l.Addresses().GNMI, starter.Config{})
	require.NoError(b, err)
	defer c.Close()
	ctx := b.Context()
	describe := func(targets string) change.Request {
		return change.Request{Changes: map[change.Target]change.Change{change.Target(targets): {Update: change.Assignments{
			{Path: "/interfaces/interface[name=eth0]/config/description", Value: json.RawMessage(fmt.Sprintf(`"change %d"`, l.sent.Add(1)))},
		}}}}
	}
	state, err := path.Parse(checked)
	require.NoError(b, err)
	read := func(targets []string) error {
		var group errgroup.Group
		group.SetLimit(128)
		for _, target := range targets {
			group.Go(func() error {
				_, err := gnmi.NewGNMIClient(l.Conn()).Get(ctx, &gnmi.GetRequest{
					Prefix: &gnmi.Path{Target: target}, Path: []*gnmi.Path{state.Proto()}, Type: gnmi.GetRequest_STATE, Encoding: gnmi.Encoding_JSON_IETF,
				})
				return err
			})
		}
		return group.Wait()
	}
	var all []string
	for n := range devices {
		all = append(all, name(n))
	}
	byHand := func() error {
		require.NoError(b, read(all))
		for batch := range slices.Chunk(all, devices/batches) {
			r := describe(strings.Join(batch, ","))
			r.ConfirmWithin = change.Duration(change.DefaultTimeout)
			tx, err := c.Apply(ctx, r)
			require.NoError(b, err)
			require.NoError(b, read(batch))
			if _, err = c.Confirm(ctx, tx.Index); err != nil {
				return err
			}
		}
		return nil
	}
	var last starter.Rollout
	roll := func(size change.Amount, checks ...change.Check) func() error {
		return func() (err error) {
			r := describe("*")
			r.Rollout = &change.Rollout{Waves: []change.Wave{{Targets: "*", Batch: size}}, Checks: checks, Settle: new(change.Duration)}
			if last, err = c.StartRollout(ctx, r); err == nil {
				last, err = c.WaitRollout(ctx, last.Name)
			}
			return err
		}
	}
	var warmUp, hand, rolled, many sample
	warmUp.once(b, byHand)
	for range rounds {
		hand.once(b, byHand)
		rolled.once(b, roll("10%", change.Check{Path: checked, Within: "5%"}))
	}
	hand.print("10 transactions and their reads")
	rolled.print("a rollout in 10 batches")
	bar{2, 1.25, "x"}.judge("a rollout, against its parts", ratio(rolled.median(), hand.median()))

	many.once(b, roll("1"))
	many.print("a rollout in 1,000 batches")
	temporal, longest, runs := l.temporal(b), 0, 0
	for run := ""; runs == 0 || run != ""; runs++ {
		events := temporal.GetWorkflowHistory(ctx, last.Name, run, false, enumspb.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT)
		for length := 1; events.HasNext(); length++ {
			e, err := events.Next()
			require.NoError(b, err)
			if longest = max(longest, length); length == 1 {
				run = e.GetWorkflowExecutionStartedEventAttributes().GetContinuedExecutionRunId()
			}
		}
	}
	bar{1000, 600, "events"}.judge(fmt.Sprintf("the longest history of its %d runs", runs), float64(longest))
}

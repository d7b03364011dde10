package bench

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/api/extension"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// The tests here work at the default limits, and so take minutes.

func TestSoakLongestQueue(t *testing.T) {
	needsSoak(t)
	const limit, batch = 10_000, 1000
	l := started(t, device("leaf", 100))
	l.Devices["leaf"].Offline()
	commit := func() error {
		return l.send(&gnmi.SetRequest{
			Update:    []*gnmi.Update{l.update("leaf")},
			Extension: []*gnmi_ext.Extension{extension.Strategy{Serializable: true}.Extension()},
		})
	}
	var batches sample
	for range limit / batch {
		batches.once(t, func() error {
			var group errgroup.Group
			group.SetLimit(clients)
			for range batch {
				group.Go(commit)
			}
			return group.Wait()
		})
	}
	fmt.Printf("  committing each %d took %v\n", batch, batches.latencies)
	require.Equal(t, codes.ResourceExhausted, status.Code(commit()))
	settle(t, l.Server)
	fmt.Printf("  with %d waiting: %.1f %% of a core, %.0f MiB\n", limit, busy(t, l.Server, 10*time.Second), memory(t, l.Server, "VmRSS"))

	began := time.Now()
	l.Devices["leaf"].Online()
	for left := limit; left > 0; left -= batch {
		testbed.Eventually(t, func() error {
			if depth := metric(t, l.Server, "lockstep_queue_depth"); int(depth) > left-batch {
				<-time.After(time.Second) // A scrape reads the whole queue.
				return fmt.Errorf("%v still wait", depth)
			}
			return nil
		})
	}
	fmt.Printf("  the queue drained in %s\n", time.Since(began).Round(time.Second))
	l.MustRun("verify")
}

func TestSoakLargestChange(t *testing.T) {
	needsSoak(t)
	const limit = 1_000_000
	l := started(t, device("leaf", 0), device("other", leavesPerInterface))
	var others sample
	var bystander errgroup.Group
	done := make(chan struct{})
	bystander.Go(func() error {
		for {
			select {
			case <-done:
				return nil
			case <-time.After(100 * time.Millisecond):
			}
			began := time.Now()
			if err := l.set("other"); err != nil {
				return err
			}
			others.latencies, others.elapsed = append(others.latencies, time.Since(began)), others.elapsed+time.Since(began)
		}
	})
	began := time.Now()
	err := l.send(replaceInterfaces(limit, ""))
	close(done)
	require.NoError(t, errors.Join(err, bystander.Wait()))
	fmt.Printf("  %d leaves took %s, and the process peaked at %.0f MiB\n", limit, time.Since(began).Round(time.Second), memory(t, l.Server, "VmHWM"))
	others.print("one-leaf Sets on another target meanwhile")
	require.Len(t, l.Devices["leaf"].Leaves(), limit)
	require.Equal(t, codes.ResourceExhausted, status.Code(l.send(replaceInterfaces(limit+leavesPerInterface, ""))))
}

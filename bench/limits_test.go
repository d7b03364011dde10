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

// The work here is at the default limits.
const longestQueue, largestChange = 10_000, 1_000_000

// fillQueue commits as many changes as may wait for a device that is offline, and returns the time of each thousand.
func fillQueue(tb testing.TB) (l *load, thousands []time.Duration) {
	l = started(tb, device("leaf", 100))
	l.Devices["leaf"].Offline()
	commit := func() error {
		return l.send(&gnmi.SetRequest{
			Update:    []*gnmi.Update{l.update("leaf")},
			Extension: []*gnmi_ext.Extension{extension.Strategy{Serializable: true}.Extension()},
		})
	}
	var batches sample
	for range longestQueue / 1000 {
		batches.once(tb, func() error {
			var group errgroup.Group
			group.SetLimit(clients)
			for range 1000 {
				group.Go(commit)
			}
			return group.Wait()
		})
	}
	require.Equal(tb, codes.ResourceExhausted, status.Code(commit()))
	return l, batches.latencies
}

func BenchmarkLongestQueue(b *testing.B) {
	l, thousands := fillQueue(b)
	fmt.Printf("  committing each 1,000 took %v\n", thousands)
	bar{1.3, 1, "×"}.judge("the last 1,000 against the first", ratio(thousands[len(thousands)-1], thousands[0]))
	settle(b, l.Server)
	fmt.Printf("  with %d waiting: %.1f %% of a core, %.0f MiB\n", longestQueue, busy(b, l.Server, 10*time.Second), memory(b, l.Server, "VmRSS"))
}

func TestSoakLongestQueueDrains(t *testing.T) {
	needsSoak(t)
	l, _ := fillQueue(t)
	began := time.Now()
	l.Devices["leaf"].Online()
	for left := longestQueue - 1000; left >= 0; left -= 1000 {
		testbed.Eventually(t, func() error {
			if depth := metric(t, l.Server, "lockstep_queue_depth"); int(depth) > left {
				return fmt.Errorf("%v still wait", depth)
			}
			return nil
		})
	}
	fmt.Printf("  the queue drained in %s\n", time.Since(began).Round(time.Second))
	l.MustRun("verify")
}

// largeChange applies a replace of so many leaves, while one-leaf Sets go to another target.
func largeChange(b *testing.B, leaves int) (l *load, took time.Duration, others sample) {
	l = started(b, device("leaf", 0), device("other", leavesPerInterface))
	require.NoError(b, l.set("other"))
	var bystander errgroup.Group
	done := make(chan struct{})
	bystander.Go(func() error {
		for {
			select {
			case <-done:
				return nil
			case <-time.After(50 * time.Millisecond):
			}
			began := time.Now()
			if err := l.set("other"); err != nil {
				return err
			}
			others.latencies, others.elapsed = append(others.latencies, time.Since(began)), others.elapsed+time.Since(began)
		}
	})
	request, began := replaceInterfaces(leaves, ""), time.Now()
	err := l.send(request)
	took = time.Since(began)
	close(done)
	require.NoError(b, errors.Join(err, bystander.Wait()))
	require.Len(b, l.Devices["leaf"].Leaves(), leaves)
	fmt.Printf("  a change of %d leaves took %s\n", leaves, took.Round(100*time.Millisecond))
	others.print("one-leaf Sets on another target meanwhile")
	return l, took, others
}

func BenchmarkBesideALargeChange(b *testing.B) {
	_, took, others := largeChange(b, 400_000)
	bar{3, 1, "% of the change's time"}.judge("the longest of those", 100*ratio(others.quantile(1), took))
}

func BenchmarkLargestChange(b *testing.B) {
	l, _, _ := largeChange(b, largestChange)
	bar{1024, 600, "MiB"}.judge("the peak of memory", memory(b, l.Server, "VmHWM"))
	require.Equal(b, codes.ResourceExhausted, status.Code(l.send(replaceInterfaces(largestChange+leavesPerInterface, ""))))
}

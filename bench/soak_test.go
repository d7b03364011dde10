package bench

import (
	"flag"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/workflowservice/v1"
)

var soak = flag.Duration("soak", 0, "run the soak tests, and TestSoak for this long")

func needsSoak(t *testing.T) {
	if *soak == 0 {
		t.Skip(`"make soak" runs this`)
	}
}

// TestSoak shows that memory, goroutines and workflow histories do not grow with the work done.
func TestSoak(t *testing.T) {
	needsSoak(t)
	const periods, longestHistory = 10, 1000
	l := started(t, network(clients, 100)...)
	temporal := l.temporal(t)
	var all sample
	var heaps, goroutines []float64
	for period := range periods {
		// Neighbours overlap, so that transactions also wait for each other.
		all.run(t, clients, *soak/periods, func(client int) error { return l.set(name(client), name((client+1)%clients)) })
		settle(t, l.Server)
		running, err := temporal.ListWorkflow(t.Context(), &workflowservice.ListWorkflowExecutionsRequest{Query: "ExecutionStatus = 'Running'"})
		require.NoError(t, err)
		var longest int64
		for _, w := range running.GetExecutions() {
			described, err := temporal.DescribeWorkflowExecution(t.Context(), w.GetExecution().GetWorkflowId(), "")
			require.NoError(t, err)
			longest = max(longest, described.GetWorkflowExecutionInfo().GetHistoryLength())
		}
		require.Less(t, longest, int64(longestHistory))
		// The collector's goal follows the live heap, without the garbage of the moment.
		heaps = append(heaps, metric(t, l.Server, "go_memstats_next_gc_bytes")/(1<<20))
		goroutines = append(goroutines, metric(t, l.Server, "go_goroutines"))
		fmt.Printf("  %6d transactions   resident %4.0f MiB   heap goal %4.0f MiB   %4.0f goroutines   %d workflows running, the longest with %d events\n",
			len(all.latencies), memory(t, l.Server, "VmRSS"), heaps[period], goroutines[period], len(running.GetExecutions()), longest)
	}
	all.print("two-target Set, 16 clients")
	// Caches fill during the first periods.
	for what, figures := range map[string][]float64{"the heap": heaps, "the number of goroutines": goroutines} {
		require.LessOrEqual(t, slices.Min(figures[7:]), 1.2*slices.Max(figures[2:5]), "%s grows", what)
	}
}

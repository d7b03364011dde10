package console

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/store"
)

type measured struct{ name, path string }

var largePages = []measured{
	{"overview", "/"}, {"map", "/?by=site"}, {"targets", "/targets"}, {"selector", "/targets?select=role%3Drole1"}, {"drift", "/drift"},
	{"tree", "/targets/t0"}, {"list", "/targets/t0?path=/interfaces"}, {"search", "/targets/t0?search=mtu"}, {"past", "/targets/t0?at=1&path=/interfaces"},
	{"compare", "/targets/t0/history?from=0"}, {"compare-far", "/targets/t1/history?from=0"}, {"compare-near", "/targets/t0/history?from=1&to=2"},
	{"log", "/transactions"}, {"failures", "/transactions?status=failed"}, {"oldest", "/transactions?before=51"}, {"user", "/transactions?user=test&before=9"},
	{"deep", "/transactions/1"}, {"deep-late", "/transactions/1?offset=LATE"}, {"wide", "/transactions/2"}, {"refused", "/transactions/3"}, {"waiting", "/transactions/LAST"},
	{"preview-small", "/changes/review?revert=4"},
}

// wholePages work something out for a whole device, change or fleet.
var wholePages = []measured{
	{"search-rare", "/targets/t0?search=nowhere"}, {"log-by-path", "/transactions?target=t0&path=/interfaces"},
	{"preview-deep", "/changes/review?revert=1"}, {"preview-wide", "/changes/review?rollback=LAST"},
	{"differences", "/targets/t0/drift"}, {"preview-sync", "/changes/review?sync=t0"},
}

// plannedPages are those of a network with an intent and a rollout, each for all of its targets.
var plannedPages = []measured{
	{"overview-rollout", "/"}, {"rollouts", "/rollouts"}, {"rollout", "/rollouts/all"}, {"abort", "/rollouts/all/abort"}, {"approve", "/rollouts/all/approve"},
	{"intents", "/intents"}, {"intent", "/intents/all"}, {"tree-owned", "/targets/t0?path=/interfaces"},
}

// plan adds an intent, and a rollout in a hundred batches that awaits approval.
func (n *network) plan() {
	n.connect("t99")
	n.deliver("waiting")
	n.request("intent: all\nconfig: {'*': {/system/config/login-banner: Welcome}}")
	ctx := n.tb.Context()
	sub := n.accept("all", "changes: {'*': {update: {/system/config/motd-banner: Hello}}}\nrollout: {waves: [{targets: '*', batch: 1%, approve: true}]}")
	var batches []rollout.Batch
	for targets := range slices.Chunk(sub.Targets, len(sub.Targets)/100) {
		batches = append(batches, rollout.Batch{Targets: targets, State: change.BatchWaiting})
	}
	waves := *sub.Request.Rollout
	record := rollout.Rollout{Name: sub.ID, Caller: sub.Caller, Kind: change.KindChange, Gates: rollout.Gates(waves.Waves, batches, sub.Caller, false)}
	require.NoError(n.tb, n.core.Store.Submit(ctx, sub))
	require.NoError(n.tb, n.core.Store.AddRollout(ctx, record, store.Layout{Digest: sub.Request.Digest(), Plan: waves, Targets: sub.Targets}, batches, nil))
}

// viewAfterChange commits a change to the large device, and returns how long a page then takes.
func (n *network) viewAfterChange(path string) time.Duration {
	const hostname = "/system/config/hostname"
	n.changes++
	was, now := n.hostname, leaf.Value(fmt.Sprintf(`"h%d"`, n.changes))
	n.apply(fmt.Sprint("change-", n.changes), map[change.Target]leaf.Diff{"t0": {{Path: hostname, Old: was, New: now}}})
	n.hostname = now
	began := time.Now()
	n.get(path)
	return time.Since(began)
}

// BenchmarkPages gives, for each page, how many times longer it takes at full size than at a hundredth of that.
// Every view follows a change. "ratio" and "ms" are medians, and "first-ms" is the first view since the server started.
func BenchmarkPages(b *testing.B) {
	small, large := startNetwork(b, size{100, 1000, 1000}), startNetwork(b, size{10_000, 100_000, 100_000})
	measure := func(pages []measured) {
		for _, p := range pages {
			b.Run(p.name, func(b *testing.B) {
				var times, smallTimes []time.Duration
				for b.Loop() {
					for began := time.Now(); len(times) < 3 || len(times) < 15 && time.Since(began) < time.Second; {
						times, smallTimes = append(times, large.viewAfterChange(p.path)), append(smallTimes, small.viewAfterChange(p.path))
					}
				}
				b.ReportMetric(times[0].Seconds()*1000, "first-ms")
				slices.Sort(times)
				slices.Sort(smallTimes)
				b.ReportMetric(float64(times[len(times)/2])/float64(smallTimes[len(times)/2]), "ratio")
				b.ReportMetric(times[len(times)/2].Seconds()*1000, "ms")
				b.ReportMetric(float64(large.size)/1000, "KB")
				b.ReportMetric(0, "ns/op")
			})
		}
	}
	measure(largePages)
	measure(wholePages)
	small.plan()
	large.plan()
	measure(plannedPages)
}

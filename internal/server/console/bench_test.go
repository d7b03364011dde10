package console

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/store"
)

type measured struct{ name, path string }

// quickPages read only what they show, at any size.
var quickPages = []measured{
	{"overview", "/"}, {"map", "/?by=site"}, {"targets", "/targets"}, {"selector", "/targets?select=role%3Drole1"}, {"drift", "/drift"},
	{"tree", "/targets/t0"}, {"list", "/targets/t0?path=/interfaces"}, {"search", "/targets/t0?search=mtu"}, {"past", "/targets/t0?at=1&path=/interfaces"},
	{"compare", "/targets/t0/history?from=0"}, {"compare-far", "/targets/t1/history?from=0"}, {"compare-near", "/targets/t0/history?from=1&to=2"},
	{"log", "/transactions"}, {"failures", "/transactions?status=failed"}, {"oldest", "/transactions?before=51"}, {"user", "/transactions?user=test&before=9"},
	{"deep", "/transactions/1"}, {"deep-late", "/transactions/1?offset=LATE"}, {"wide", "/transactions/2"}, {"refused", "/transactions/3"}, {"waiting", "/transactions/LAST"},
	{"batch", "/transactions/5"}, {"editor", "/changes/new?draft=PASTED"},
}

// searchPages may have to look through a whole device or log for what they show.
var searchPages = []measured{
	{"search-rare", "/targets/t0?search=nowhere"}, {"baseline", "/targets/t0?at=0"}, {"compare-sparse", "/targets/t0/history?from=1"},
	{"log-by-path", "/transactions?target=t0&path=/interfaces"}, {"log-by-any-path", "/transactions?path=/interfaces"},
	{"log-by-selector", "/transactions?target=site%3Dsite5"}, {"log-by-two", "/transactions?target=t1&status=failed"},
	{"search-last", "/targets/t0?search=ETHEND"}, {"search-spread", "/targets/t0?search=SPREAD"}, {"log-by-entry", "/transactions?path=/interfaces/interface[name=ETHEND]"},
	{"log-by-wildcard", "/transactions?path=/interfaces/interface/config/enabled"}, {"log-by-wide-path", "/transactions?path=/system/config/domain-name"},
	{"log-by-most", "/transactions?target=role%3Drole2"}, {"log-by-user", "/transactions?target=role%3Drole1&user=test"},
}

// taskPages work something out for a whole device or change.
var taskPages = []measured{
	{"preview-small", "/changes/review?revert=4"}, {"preview-deep", "/changes/review?revert=1"}, {"preview-wide", "/changes/review?rollback=LAST"},
	{"preview-pasted", "/changes/review?draft=PASTED"}, {"differences", "/targets/t0/drift"}, {"preview-sync", "/changes/review?sync=t0"},
}

// plannedPages are those of a network with an intent and rollouts, each for all of its targets.
var plannedPages = []measured{
	{"overview-rollout", "/"}, {"rollouts", "/rollouts"}, {"rollout", "/rollouts/all"}, {"rollout-at-once", "/rollouts/at-once"},
	{"rollout-singly", "/rollouts/singly"}, {"pause", "/rollouts/all/pause"}, {"abort", "/rollouts/all/abort"}, {"approve", "/rollouts/all/approve"},
	{"intents", "/intents"}, {"intent", "/intents/all"}, {"tree-owned", "/targets/t0?path=/interfaces"},
}

// sentPages are those of rollouts that have sent all of their batches.
var sentPages = []measured{
	{"undo", "/rollouts/sent-all/undo"}, {"undo-at-once", "/rollouts/sent-at-once/undo"},
	{"undo-singly", "/rollouts/sent-singly/undo"}, {"undo-deep", "/rollouts/sent-deep/undo?offset=LATE"},
}

// halfPages are for a user whose rights must be judged target by target.
var halfPages = []measured{
	{"half-overview", "/"}, {"half-targets", "/targets"}, {"half-unreachable", "/targets?state=unreachable"}, {"half-tree", "/targets/t0?path=/interfaces"},
	{"half-history", "/targets/t0/history"}, {"half-log", "/transactions"}, {"half-oldest", "/transactions?before=900"}, {"half-refused", "/transactions/3"},
	{"half-later", "/transactions/2?start=t5"}, {"half-by-path", "/transactions?path=/system/config/motd-banner"}, {"half-rollouts", "/rollouts"}, {"half-rollout", "/rollouts/all"}, {"half-intents", "/intents"}, {"half-intent", "/intents/all"},
}

// everyPages are for a user who may change all targets, but only by their labels.
var everyPages = []measured{{"every-wide", "/transactions/2"}, {"every-intent", "/intents/all"}, {"every-rollout", "/rollouts/all"}}

// troubledPages are those of a network in which large changes have gone wrong.
var troubledPages = []measured{
	{"refused-twice", "/transactions/TWICE"}, {"warned", "/transactions/WARNED"}, {"wiped", "/targets/t2"}, {"wiped-compare", "/targets/t2/history?from=0"},
	{"wiped-before", "/targets/t2?at=FILLED&path=/interfaces"}, {"wiped-log", "/transactions?target=t2&path=/interfaces"},
}

// trouble adds a change to all targets that two refuse, its reverse with a warning on the last, and two that fill a device and empty it again.
func (n *network) trouble() {
	n.connect("t99")
	n.deliver("waiting")
	banners := n.setting("/system/config/login-banner", n.names)
	n.places = append(n.places, "TWICE", fmt.Sprint(n.apply("TWICE", banners)))
	for name := range banners {
		if banners[name] = banners[name].Invert(); slices.Contains(refusers["TWICE"], name) {
			banners[name] = nil
		}
	}
	n.places = append(n.places, "WARNED", fmt.Sprint(n.apply("WARNED", banners)))
	n.places = append(n.places, "FILLED", fmt.Sprint(n.apply("filled", map[change.Target]leaf.Diff{"t2": n.deep})))
	n.apply("wiped", map[change.Target]leaf.Diff{"t2": n.deep.Invert()})
	_, err := n.core.Store.Sample(n.tb.Context(), "t2") // That waits for the backlog, whose work would count for the next page.
	require.NoError(n.tb, err)
}

// batchSizes cut all targets into a hundred batches, into one, and into one for each target.
func (n *network) batchSizes() map[string]int {
	return map[string]int{"all": len(n.names) / 100, "at-once": len(n.names), "singly": 1}
}

// plan adds an intent, and rollouts that await approval.
func (n *network) plan() {
	n.request("intent: all\nconfig: {'*': {/system/config/login-banner: Welcome}}")
	for name, size := range n.batchSizes() {
		n.rollOut(name, size, "approve: true", func([]change.Target) rollout.Batch { return rollout.Batch{State: change.BatchWaiting} })
	}
}

// complete adds rollouts whose batches have all passed. The only batch of sent-deep is the transaction that gave t0 its leaves.
func (n *network) complete() {
	for name, size := range n.batchSizes() {
		n.rollOut("sent-"+name, size, "", func(targets []change.Target) rollout.Batch {
			i := n.apply(fmt.Sprint(name, targets[0]), n.setting(leaf.Path("/interfaces/interface[name="+name+"]/config/description"), targets))
			return rollout.Batch{State: change.BatchPassed, Index: i}
		})
	}
	n.rollOut("sent-deep", len(n.names), "", func([]change.Target) rollout.Batch { return rollout.Batch{State: change.BatchPassed, Index: 1} })
}

// rollOut adds a rollout on all targets, whose one wave has an option, and whose batches have come as far as progress says.
func (n *network) rollOut(name string, size int, option string, progress func([]change.Target) rollout.Batch) {
	sub := n.accept(name, fmt.Sprintf("changes: {'*': {update: {/system/config/motd-banner: Hello}}}\nrollout: {waves: [{targets: '*', batch: %d, %s}]}", size, option))
	var batches []rollout.Batch
	for targets := range slices.Chunk(sub.Targets, size) {
		b := progress(targets)
		b.Targets = targets
		batches = append(batches, b)
	}
	waves := *sub.Request.Rollout
	record := rollout.Rollout{
		Name: sub.ID, Caller: sub.Caller, Kind: change.KindChange, Gates: rollout.Gates(waves.Waves, batches, sub.Caller, false), Sent: batches[0].Index != 0,
	}
	require.NoError(n.tb, n.core.Store.Submit(n.tb.Context(), sub))
	require.NoError(n.tb, n.core.Store.AddRollout(n.tb.Context(), record, store.Layout{Digest: sub.Request.Digest(), Plan: waves, Targets: sub.Targets}, batches, nil))
}

// viewAfterChange commits a change to the large device, and then asks for a page.
func (n *network) viewAfterChange(path string) view {
	const hostname = "/system/config/hostname"
	n.changes++
	was, now := n.hostname, leaf.Value(fmt.Sprintf(`"h%d"`, n.changes))
	n.apply(fmt.Sprint("change-", n.changes), map[change.Target]leaf.Diff{"t0": {{Path: hostname, Old: was, New: now}}})
	n.hostname = now
	v := n.view(path)
	require.Equal(n.tb, http.StatusOK, v.Code, "%s: %s", path, v.Body)
	return v
}

// BenchmarkPages gives, for each page, how many times longer an answer takes at full size than at a hundredth of that.
// Every view follows a change. "ratio" and "ms" are medians, and "first-ms" is the time until the first view was whole, for which caches may have to be filled.
// A page that is filled in later also has "ready-ratio" and "ready-ms", for the time until its result had come.
func BenchmarkPages(b *testing.B) {
	small, large := startNetwork(b, size{100, 1000, 1000}), startNetwork(b, size{10_000, 100_000, 100_000})
	measure := func(pages []measured) {
		for _, p := range pages {
			b.Run(p.name, func(b *testing.B) {
				var views, smallViews []view
				for b.Loop() {
					for began := time.Now(); len(views) < 7 || len(views) < 41 && time.Since(began) < time.Second; {
						views, smallViews = append(views, large.viewAfterChange(p.path)), append(smallViews, small.viewAfterChange(p.path))
					}
				}
				report := func(prefix string, of func(view) time.Duration) {
					median := func(views []view) float64 {
						return slices.Sorted(slices.Values(convert.Each(views, of)))[len(views)/2].Seconds()
					}
					b.ReportMetric(median(views)/median(smallViews), prefix+"ratio")
					b.ReportMetric(median(views)*1000, prefix+"ms")
				}
				if report("", func(v view) time.Duration { return v.answer }); views[len(views)-1].later {
					report("ready-", func(v view) time.Duration { return v.ready })
				}
				b.ReportMetric(views[0].ready.Seconds()*1000, "first-ms")
				b.ReportMetric(float64(views[0].Body.Len())/1000, "KB")
				b.ReportMetric(0, "ns/op")
			})
		}
	}
	measure(slices.Concat(quickPages, searchPages, taskPages))
	small.trouble()
	large.trouble()
	measure(troubledPages)
	small.plan()
	large.plan()
	measure(plannedPages)
	small.complete()
	large.complete()
	measure(sentPages)
	small.user, large.user = half, half
	measure(append(halfPages, measured{"half-undo", sentPages[0].path}))
	small.user, large.user = every, every
	measure(everyPages)
}

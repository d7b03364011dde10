package bench

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/store/datadir"
	"github.com/lockstep-config/lockstep/internal/testkit/releasetest"
	"github.com/lockstep-config/lockstep/internal/testkit/storetest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

const (
	clients = 16
	// The kinds of work take turns, so that each meets the same machine and a database of about the same size.
	rounds    = 3
	roundTime = 4 * time.Second
	pairs     = 500
)

func BenchmarkStart(b *testing.B) {
	l := newLoad(b, network(3, 100)...)
	testbed.Binary(b)
	var ready sample
	ready.once(b, func() error { l.Start(); return nil })
	bar{5, 1, "s"}.judge("ready, on an empty data folder", ready.elapsed.Seconds())
	awaitMastered(b, l.Server)
	settle(b, l.Server)
	bar{500, 250, "MiB"}.judge("idle with 3 targets", memory(b, l.Server, "VmRSS"))
}

func BenchmarkAgainstTheFloor(b *testing.B) {
	l := started(b, network(clients, 100)...)
	floor := l.floor(b)
	spread := func(client int) error { return l.set(name(client)) }
	var floor1, floor16, set1, set16, contended, warmUp sample
	warmUp.run(b, clients, time.Second, floor)
	warmUp.run(b, clients, time.Second, spread)
	kinds := []struct {
		name string
		*sample
		clients int
		work    func(int) error
	}{
		{"empty workflow, 1 client", &floor1, 1, floor},
		{"one-leaf Set, 1 client", &set1, 1, spread},
		{"empty workflow, 16 clients", &floor16, clients, floor},
		{"one-leaf Set, 16 clients on 16 targets", &set16, clients, spread},
		{"one-leaf Set, 16 clients on 1 target", &contended, clients, func(int) error { return l.set(name(0)) }},
	}
	for range rounds {
		for _, k := range kinds {
			settle(b, l.Server)
			k.run(b, k.clients, roundTime, k.work)
		}
	}
	for _, k := range kinds {
		k.print(k.name)
	}
	bar{0.75, 0.9, "× the floor's rate"}.judge("16 clients on 16 targets", set16.rate()/floor16.rate())
	bar{3, 1.5, "× the floor's median"}.judge("one client", ratio(set1.median(), floor1.median()))
	bar{0.2, 0.5, "× the floor's rate"}.judge("16 clients on one target", contended.rate()/floor16.rate())
	profile(b, l.Server, "floor", clients, floor)
	profile(b, l.Server, "set", clients, spread)
}

func BenchmarkFloorAgainstTheRelease(b *testing.B) {
	release := releasetest.All[len(releasetest.All)-1]
	var loads [2]*load
	var floors [2]func(int) error
	var samples [2]sample
	for n, program := range []string{release.Binary(b), ""} {
		loads[n] = newLoad(b, device("leaf", 100))
		loads[n].Program = program
		loads[n].Start()
		floors[n] = loads[n].floor(b)
		new(sample).run(b, clients, time.Second, floors[n])
	}
	for range rounds {
		for n := range loads {
			settle(b, loads[1-n].Server)
			samples[n].run(b, clients, roundTime, floors[n])
		}
	}
	samples[0].print("empty workflow, 16 clients, on " + release.String())
	samples[1].print("empty workflow, 16 clients")
	bar{1, 2, "× its rate"}.judge("the floor against the release's", samples[1].rate()/samples[0].rate())
}

// alternate measures two kinds of work in turn, after one of each that fills the caches.
func alternate(b *testing.B, small, large func() error) (smalls, larges sample) {
	var first [2]sample
	first[0].once(b, small)
	first[1].once(b, large)
	fmt.Printf("  the first of each, not counted: %s and %s\n", first[0].elapsed.Round(time.Millisecond), first[1].elapsed.Round(time.Millisecond))
	for range pairs {
		smalls.once(b, small)
		larges.once(b, large)
	}
	return smalls, larges
}

func BenchmarkLargeConfiguration(b *testing.B) {
	l := started(b, device("small", 100), device("large", 100_000))
	small, large := alternate(b, func() error { return l.set("small") }, func() error { return l.set("large") })
	small.print("one-leaf Set on 100 leaves")
	large.print("one-leaf Set on 100,000 leaves")
	bar{1.5, 1.1, "×"}.judge("100,000 leaves against 100", ratio(large.median(), small.median()))
}

func BenchmarkLongLog(b *testing.B) {
	after := func(transactions int) func() error {
		l := newLoad(b, device("leaf", 100))
		require.NoError(b, os.MkdirAll(l.Data(), 0o700))
		s, err := store.Open(b.Context(), datadir.Store(l.Data()), nil)
		require.NoError(b, err)
		storetest.Fill(b, s, "leaf", transactions)
		require.NoError(b, s.Close())
		l.Start()
		// The device has none of what the store was filled with, so it is doubted until it is imported.
		l.MustRun("import", "leaf")
		awaitMastered(b, l.Server)
		return func() error { return l.set("leaf") }
	}
	short, long := alternate(b, after(100), after(100_000))
	short.print("one-leaf Set after 100 transactions")
	long.print("one-leaf Set after 100,000 transactions")
	bar{1.2, 1, "×"}.judge("100,000 transactions against 100", ratio(long.median(), short.median()))
}

func BenchmarkLargeReplace(b *testing.B) { scale(b, "replace", replaceInterfaces) }

func BenchmarkManyUpdates(b *testing.B) {
	scale(b, "updates", func(leaves int, description string) *gnmi.SetRequest {
		request := &gnmi.SetRequest{Prefix: &gnmi.Path{Target: "leaf"}}
		for n := range leaves / leavesPerInterface {
			name := fmt.Sprint("eth", n)
			request.Update = append(request.Update, configUpdate(name, "name", name), configUpdate(name, "mtu", "1500"),
				configUpdate(name, "type", "iana-if-type:ethernetCsmacd"), configUpdate(name, "description", description))
		}
		return request
	})
}

// scale compares a Set of 100,000 leaves with one of 10,000, each on a new server and an empty device.
func scale(b *testing.B, name string, request func(leaves int, description string) *gnmi.SetRequest) {
	const repeats = 5
	type result struct {
		sample
		peaks, allocated []float64
	}
	start := func() *load {
		l := started(b, device("warm", leavesPerInterface), device("leaf", 0))
		require.NoError(b, l.set("warm"))
		settle(b, l.Server)
		return l
	}
	measure := func(leaves int, r *result) {
		l, set := start(), request(leaves, "large")
		defer l.Stop()
		allocated := metric(b, l.Server, "go_memstats_alloc_bytes_total")
		r.once(b, func() error { return l.send(set) })
		r.peaks = append(r.peaks, memory(b, l.Server, "VmHWM"))
		r.allocated = append(r.allocated, (metric(b, l.Server, "go_memstats_alloc_bytes_total")-allocated)/(1<<20))
		require.Len(b, l.Devices["leaf"].Leaves(), leaves)
	}
	var small, large result
	for range repeats {
		measure(10_000, &small)
		measure(100_000, &large)
	}
	median := func(figures []float64) float64 { return slices.Sorted(slices.Values(figures))[repeats/2] }
	small.print(name + ": 10,000 leaves")
	large.print(name + ": 100,000 leaves")
	fmt.Printf("  allocated %.0f and %.0f MiB; the process peaks at %.0f and %.0f MiB\n",
		median(small.allocated), median(large.allocated), median(small.peaks), median(large.peaks))
	bar{12, 10, "×"}.judge("100,000 leaves against 10,000: time", ratio(large.median(), small.median()))
	bar{12, 10, "×"}.judge("100,000 leaves against 10,000: allocated", median(large.allocated)/median(small.allocated))

	l, set := start(), request(100_000, "profiled")
	wipe := &gnmi.SetRequest{Delete: []*gnmi.Path{{Target: "leaf"}}}
	profile(b, l.Server, name, 1, func(int) error { return errors.Join(l.send(set), l.send(wipe)) })
}

package memory

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

// By default Go collects when the heap has doubled. That is needlessly often for a small heap, and makes a large
// change take twice the memory that it holds. Instead the heap grows by usualGrowth between two collections,
// and past roomy by only an eighth. A heap that is large for its many connections must not be collected that often,
// or a change to all of them spends its time on it. Their stacks tell it apart, and give it perStack times their size.
const (
	usualGrowth Bytes = 256 << 20
	roomy       Bytes = 720 << 20
	perStack          = 4
)

// TellRuntime has the garbage collector work harder as the process nears its limit, instead of running into it.
// A quarter is left for what the collector does not count: SQLite's memory, and gaps in the heap.
// Below that it also sets the collector's pace, unless the user has with GOGC.
var TellRuntime = sync.OnceFunc(func() {
	most := min(Process().Bytes, enforced().Bytes/4*3)
	debug.SetMemoryLimit(int64(most))
	if os.Getenv("GOGC") != "" {
		return
	}
	afterEachCollection(func() {
		percent, limit := pace(live(), stacks(), besideHeap())
		debug.SetGCPercent(percent)
		debug.SetMemoryLimit(int64(min(limit, most))) // Unlike the percentage, this also gives free pages back at once.
	})
})

func pace(live, stacks, beside Bytes) (percent int, limit Bytes) {
	growth := max(usualGrowth, perStack*stacks)
	return int(min(max(100*growth/max(live, 1), 25), 400)), max(roomy, beside+live+max(live/8, perStack*stacks))
}

func afterEachCollection(do func()) {
	// An object without a pointer could share its memory with one that lives on.
	runtime.AddCleanup(new(*byte), func(do func()) {
		do()
		afterEachCollection(do)
	}, do)
}

func live() Bytes { return read("/gc/heap/live:bytes")[0] }

func stacks() Bytes { return read("/memory/classes/heap/stacks:bytes")[0] }

// besideHeap is what counts against the runtime's limit and is no object: stacks, and the runtime's own records.
func besideHeap() Bytes {
	const classes = "/memory/classes/"
	m := read(classes+"total:bytes", classes+"heap/released:bytes", classes+"heap/free:bytes", classes+"heap/objects:bytes")
	return m[0] - m[1] - m[2] - m[3]
}

func read(names ...string) (values []Bytes) {
	samples := make([]metrics.Sample, len(names))
	for n, name := range names {
		samples[n].Name = name
	}
	metrics.Read(samples)
	for _, s := range samples {
		values = append(values, Bytes(s.Value.Uint64()))
	}
	return values
}

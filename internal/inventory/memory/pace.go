package memory

import (
	"os"
	"runtime"
	"runtime/debug"
	"sync"
)

// By default Go collects when the heap has doubled. That is needlessly often for a small heap, and
// makes a large change take twice the memory that it holds. Instead the heap grows by usualGrowth
// until it would pass roomy, and by no less than leastPercent.
const (
	usualGrowth Bytes = 256 << 20
	roomy       Bytes = 700 << 20

	leastPercent, mostPercent = 20, 400
)

// pace sets the collector's next goal after each collection, unless the user has set GOGC.
var pace = sync.OnceFunc(func() {
	if os.Getenv("GOGC") == "" {
		afterEachCollection(func() { debug.SetGCPercent(growthPercent(live())) })
	}
})

func growthPercent(live Bytes) int {
	return int(min(max(100*min(usualGrowth, roomy-live)/max(live, 1), leastPercent), mostPercent))
}

func afterEachCollection(do func()) {
	// An object without a pointer could share its memory with one that lives on.
	runtime.AddCleanup(new(*byte), func(do func()) {
		do()
		afterEachCollection(do)
	}, do)
}

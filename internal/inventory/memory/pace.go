package memory

import (
	"os"
	"runtime"
	"runtime/debug"
	"sync"
)

// By default Go collects when the heap has doubled. That is needlessly often for a small heap, and
// makes a large change take twice the memory that it holds. Instead the heap may grow by this much,
// or by this share in percent, whichever is more.
const (
	leastGrowth  Bytes = 128 << 20
	leastPercent       = 20
)

// pace sets the collector's next goal after each collection, unless the user has set GOGC.
var pace = sync.OnceFunc(func() {
	if os.Getenv("GOGC") == "" {
		afterEachCollection(func() { debug.SetGCPercent(growthPercent(live())) })
	}
})

func growthPercent(live Bytes) int {
	return int(max(leastPercent, 100*leastGrowth/max(live, leastGrowth/4)))
}

func afterEachCollection(do func()) {
	// An object without a pointer could share its memory with one that lives on.
	runtime.AddCleanup(new(*byte), func(do func()) {
		do()
		afterEachCollection(do)
	}, do)
}

// Package memory knows how much memory the process may use, and how much of it a change takes.
package memory

import (
	"fmt"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"sync"
	"syscall"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// Bytes is an amount of memory.
type Bytes int64

func (b Bytes) String() string { return fmt.Sprintf("%d MiB", b>>20) }

// Limit is the memory that the process may use.
type Limit struct {
	Bytes Bytes
	// Source names what sets it.
	Source string
}

func (l Limit) String() string { return fmt.Sprintf("%s (%s)", l.Bytes, l.Source) }

// enforced is the smallest limit past which the process is ended.
var enforced = sync.OnceValue(func() Limit {
	smallest := Limit{math.MaxInt64, "no limit"}
	consider := func(source string, find func() (uint64, error)) {
		// An error means that this system has no such limit.
		if n, err := find(); err == nil && n > 0 && n < uint64(smallest.Bytes) {
			smallest = Limit{Bytes(n), source}
		}
	}
	consider("the machine's memory", memlimit.FromSystem)
	consider("the limit of its cgroup", memlimit.FromCgroup)
	consider("its limit on data, ulimit -d", func() (uint64, error) { return resourceLimit(syscall.RLIMIT_DATA) })
	consider("what is left of its address space, ulimit -v", func() (uint64, error) {
		n, err := resourceLimit(syscall.RLIMIT_AS)
		return n - min(n-1, addressesWithoutData()), err
	})
	return smallest
})

func resourceLimit(resource int) (uint64, error) {
	var limit syscall.Rlimit
	err := syscall.Getrlimit(resource, &limit)
	return limit.Cur, err
}

// addressesWithoutData is the address space that the program's code and the runtime's reservations take, where Linux tells.
func addressesWithoutData() uint64 {
	text, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return 0
	}
	var all, data, other uint64
	if _, err := fmt.Sscan(string(text), &all, &other, &other, &other, &other, &data); err != nil {
		return 0
	}
	return (all - data) * uint64(os.Getpagesize())
}

// Process returns the smallest of the limits on this process, as they were at the first call.
var Process = sync.OnceValue(func() Limit {
	if asked := Bytes(debug.SetMemoryLimit(-1)); asked < enforced().Bytes {
		return Limit{asked, "GOMEMLIMIT"}
	}
	return enforced()
})

// Free reports whether so much more fits beside what the process holds now, such as its models and its caches.
func (l Limit) Free(wanted Bytes) bool {
	if wanted <= l.Bytes-live() {
		return true
	}
	runtime.GC() // The figure is from the last collection.
	return wanted <= l.Bytes-live()
}

//go:build unix

package tree

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// leavesPerInterface is how many leaves interfaces gives each.
const leavesPerInterface = 6

func interfaces(count int) []byte {
	var b bytes.Buffer
	b.WriteString(`{"openconfig-interfaces:interfaces":{"interface":[`)
	for i := range count {
		fmt.Fprintf(&b, `{"name":"eth%d","config":{"name":"eth%[1]d","type":"iana-if-type:ethernetCsmacd",`+
			`"mtu":9000,"description":"to server %[1]d","enabled":true}},`, i)
	}
	b.Truncate(b.Len() - 1)
	b.WriteString(`]}}`)
	return b.Bytes()
}

func interfacesSource(tb testing.TB, more ...string) schema.Source {
	return schema.Source{Dirs: []string{sharedtest.OpenConfig(tb)}, Modules: append(more, "openconfig-interfaces", "iana-if-type")}
}

func interfaceTree(tb testing.TB, model *schema.Model, count int) *Tree {
	tree, err := fromJSON(model, interfaces(count))
	require.NoError(tb, err)
	require.Equal(tb, count*leavesPerInterface, tree.Len())
	return tree
}

// cost is what a piece of work takes. The CPU time includes the garbage collector's, on every core.
type cost struct {
	wall, cpu time.Duration
	allocated uint64
}

func cpuTime(tb testing.TB) time.Duration {
	var usage syscall.Rusage
	require.NoError(tb, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func (c *cost) add(tb testing.TB, work func()) {
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	start, startCPU := time.Now(), cpuTime(tb)
	work()
	c.wall, c.cpu = c.wall+time.Since(start), c.cpu+cpuTime(tb)-startCPU
	runtime.ReadMemStats(&after)
	c.allocated += after.TotalAlloc - before.TotalAlloc
}

// BenchmarkAgainstYanglint has both load the modules, then read and validate a file of 25,000 interfaces.
// The goal is a ratio of 1 at most.
func BenchmarkAgainstYanglint(b *testing.B) {
	source, program := interfacesSource(b), sharedtest.Program(b, "yanglint")
	dir, file := source.Dirs[0], filepath.Join(b.TempDir(), "interfaces.json")
	require.NoError(b, os.WriteFile(file, interfaces(25000), 0o600))
	var ours, theirs cost
	for b.Loop() {
		ours.add(b, func() {
			data, err := os.ReadFile(file)
			require.NoError(b, err)
			_, err = fromJSON(load(b, source), data)
			require.NoError(b, err)
		})
		cmd := exec.CommandContext(b.Context(), program, "-i", "-i", "-e", "-t", "config", "-p", dir,
			filepath.Join(dir, "models/interfaces/openconfig-interfaces.yang"), filepath.Join(dir, "ietf/iana-if-type.yang"), file)
		start := time.Now()
		output, err := cmd.CombinedOutput()
		require.NoError(b, err, "%s", output)
		theirs.wall, theirs.cpu = theirs.wall+time.Since(start), theirs.cpu+cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime()
	}
	b.ReportMetric(ours.wall.Seconds()/float64(b.N), "s/lockstep")
	b.ReportMetric(theirs.wall.Seconds()/float64(b.N), "s/yanglint")
	b.ReportMetric(ours.wall.Seconds()/theirs.wall.Seconds(), "time-ratio")
	b.ReportMetric(ours.cpu.Seconds()/theirs.cpu.Seconds(), "cpu-ratio")
}

// BenchmarkGrowth compares the cost of an interface among 25,000 with that among 2,500. Linear growth is a ratio of 1.
func BenchmarkGrowth(b *testing.B) {
	model := load(b, interfacesSource(b))
	var costs [2]cost
	for b.Loop() {
		for i, count := range []int{2500, 25000} {
			data := interfaces(count)
			costs[i].add(b, func() {
				for range 25000 / count {
					_, err := fromJSON(model, data)
					require.NoError(b, err)
				}
			})
		}
	}
	b.ReportMetric(costs[1].cpu.Seconds()/costs[0].cpu.Seconds(), "cpu-ratio")
	b.ReportMetric(float64(costs[1].allocated)/float64(costs[0].allocated), "memory-ratio")

	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	tree := interfaceTree(b, model, 25000)
	runtime.GC()
	runtime.ReadMemStats(&after)
	b.ReportMetric(float64(after.HeapAlloc-before.HeapAlloc)/float64(tree.Len()), "resident-B/leaf")
}

// smallChanges must cost the same however many interfaces there are.
var smallChanges = []struct{ name, script string }{
	{"leaf", `update /interfaces/interface[name=eth7]/config/mtu 1500`},
	{"reference", `update /interfaces/interface[name=new] {"config": {"name": "new", "type": "ethernetCsmacd"}, "ethernet": {"config": {"aggregate-id": "eth7"}}}`},
}

func try(tb testing.TB, tree *Tree, text string) {
	if diff, err := tree.Try(compile(tb, tree.model, script(text))); err != nil || len(diff) == 0 {
		tb.Fatal(diff, err)
	}
}

// BenchmarkSmallChange compares compiling and validating a change on 100,000 leaves with the same on 100.
// The goal is a ratio of 1.5 at most.
func BenchmarkSmallChange(b *testing.B) {
	const rounds = 2000
	model := load(b, interfacesSource(b, "openconfig-if-aggregate"))
	trees := [2]*Tree{interfaceTree(b, model, 100/leavesPerInterface+1), interfaceTree(b, model, 100000/leavesPerInterface+1)}
	for _, c := range smallChanges {
		b.Run(c.name, func(b *testing.B) {
			var costs [2]cost
			for b.Loop() {
				for i, tree := range trees {
					costs[i].add(b, func() {
						for range rounds {
							try(b, tree, c.script)
						}
					})
				}
			}
			b.ReportMetric(float64(costs[1].cpu.Nanoseconds())/float64(b.N*rounds), "ns/change")
			b.ReportMetric(costs[1].cpu.Seconds()/costs[0].cpu.Seconds(), "cpu-ratio")
		})
	}
}

func TestSmallChangesAllocateNoMoreInALargeTree(t *testing.T) {
	model := load(t, interfacesSource(t, "openconfig-if-aggregate"))
	small, large := interfaceTree(t, model, 10), interfaceTree(t, model, 2000)
	for _, c := range smallChanges {
		allocations := func(tree *Tree) float64 { return testing.AllocsPerRun(20, func() { try(t, tree, c.script) }) }
		require.InEpsilon(t, allocations(small), allocations(large), 0.1, c.name)
	}
}

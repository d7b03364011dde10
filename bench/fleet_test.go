package bench

import (
	"bufio"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"runtime/debug"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

func names(size int) []string {
	all := make([]string, size)
	for n := range all {
		all[n] = name(n)
	}
	return all
}

func BenchmarkSlowDevices(b *testing.B) {
	const size, setTime = 300, 2 * time.Second
	targets := network(size, 100)
	for n := range targets {
		targets[n].Device.SetTime = setTime
	}
	l := started(b, targets...)
	set := func(client int) error { return l.set(name(client)) }
	var warmUp, sets sample
	warmUp.run(b, size, setTime, set)
	settle(b, l.Server)
	sets.run(b, size, 10*setTime, set)
	sets.print("300 clients, on devices that take 2 s")
	bar{1.5, 1.1, "×"}.judge("the median against the device's time", ratio(sets.median(), setTime))
	profile(b, l.Server, "slow", size, set)
}

func BenchmarkThousandDevices(b *testing.B) {
	const size, repeats = 1000, 15
	l := started(b, network(size, 100)...)
	devices := make([]gnmi.GNMIClient, size)
	for n := range size {
		conn, err := grpc.NewClient(l.Devices[name(n)].Address(), grpc.WithTransportCredentials(insecure.NewCredentials()))
		require.NoError(b, err)
		defer conn.Close()
		devices[n] = gnmi.NewGNMIClient(conn)
	}
	directly := func() error {
		var group errgroup.Group
		for _, d := range devices {
			group.Go(func() error {
				// A device that has a master takes Sets only from one, so these name a role of their own.
				u := l.update("")
				if _, err := d.Set(b.Context(), &gnmi.SetRequest{Update: []*gnmi.Update{u}, Extension: asAnotherRole()}); err != nil {
					return err
				}
				// Lockstep reads back the container around a leaf.
				around := &gnmi.Path{Elem: u.Path.Elem[:len(u.Path.Elem)-1]}
				_, err := d.Get(b.Context(), &gnmi.GetRequest{Path: []*gnmi.Path{around}, Type: gnmi.GetRequest_CONFIG, Encoding: gnmi.Encoding_JSON_IETF})
				return err
			})
		}
		return group.Wait()
	}
	change := func() error { return l.set(names(size)...) }
	var first, direct, transaction sample
	require.NoError(b, directly())
	first.once(b, change)
	for range repeats {
		settle(b, l.Server)
		direct.once(b, directly)
		transaction.once(b, change)
	}
	fmt.Printf("  the first transaction, not counted: %s\n", first.elapsed.Round(time.Millisecond))
	direct.print("1,000 Sets and read-backs, directly")
	transaction.print("one transaction on 1,000 devices")
	bar{3, 2, "×"}.judge("the transaction against those", ratio(transaction.median(), direct.median()))
	profile(b, l.Server, "thousand", 1, func(int) error { return change() })

	idle, held, restart := atRest(b, l, size)
	bar{10, 3, "% of a core"}.judge("1,000 idle targets", idle)
	bar{1024, 500, "MiB"}.judge("1,000 idle targets", held)
	bar{60, 10, "s"}.judge("until 1,000 are mastered", restart.Seconds())
}

func asAnotherRole() []*gnmi_ext.Extension {
	return []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_MasterArbitration{MasterArbitration: &gnmi_ext.MasterArbitration{
		Role: &gnmi_ext.Role{Id: "benchmark"}, ElectionId: &gnmi_ext.Uint128{Low: 1},
	}}}}
}

// atRest measures an idle server, and then how long it takes from kill -9 until every target is ready.
func atRest(b *testing.B, l *load, size int) (percentOfCore, mebibytes float64, restart time.Duration) {
	settle(b, l.Server)
	percentOfCore, mebibytes = busy(b, l.Server, 10*time.Second), memory(b, l.Server, "VmRSS")
	var scrapes, restarts sample
	for range rounds {
		scrapes.once(b, func() error { _, err := fetch(l.Server, "/metrics"); return err })
		l.Kill()
		restarts.once(b, func() error { l.Start(); awaitMastered(b, l.Server); return nil })
	}
	scrapes.print(fmt.Sprint("a scrape of the metrics with ", size))
	restarts.print("start after kill -9, until all are ready")
	return percentOfCore, mebibytes, restarts.median()
}

func BenchmarkTenThousandDevices(b *testing.B) {
	const repeats = 11
	sizes := [2]int{1000, 10_000}
	var loads [2]*load
	var samples [2]sample
	for n, size := range sizes {
		loads[n] = onFarms(b, size)
		require.NoError(b, loads[n].set(names(size)...))
	}
	for range repeats {
		for n, l := range loads {
			settle(b, loads[1-n].Server)
			samples[n].once(b, func() error { return l.set(names(sizes[n])...) })
		}
	}
	samples[0].print("one transaction on 1,000 devices")
	samples[1].print("one transaction on 10,000 devices")
	bar{12, 10, "×"}.judge("10,000 devices against 1,000", ratio(samples[1].median(), samples[0].median()))
	profile(b, loads[1].Server, "ten-thousand", 1, func(int) error { return loads[1].set(names(sizes[1])...) })
	fmt.Printf("  the peak of memory with 10,000 was %.0f MiB\n", memory(b, loads[1].Server, "VmHWM"))
	loads[0].Kill()
	idle, held, _ := atRest(b, loads[1], sizes[1])
	fmt.Printf("  10,000 idle targets take %.1f %% of a core and %.0f MiB\n", idle, held)
}

// A farm is a process of simulated devices. Each takes two open files, so 10,000 do not fit in one.
const (
	farmVariable = "LOCKSTEP_BENCH_FARM"
	farmSize     = 5000
)

func TestMain(m *testing.M) {
	size, err := strconv.Atoi(os.Getenv(farmVariable))
	if err != nil {
		os.Exit(m.Run())
	}
	debug.SetGCPercent(400) // Real devices take none of the server's processor time, so these take as little as they can.
	for range size {
		d, err := simulator.Start(device("", 100).Device)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(d.Address())
	}
	_, _ = io.Copy(io.Discard, os.Stdin) // However that ends, the benchmark is over.
}

// onFarms starts a server whose devices are in other processes.
func onFarms(b *testing.B, size int) *load {
	var config strings.Builder
	for first := 0; first < size; first += farmSize {
		count := min(farmSize, size-first)
		farm := exec.Command(os.Args[0])
		farm.Env, farm.Stderr = append(os.Environ(), fmt.Sprint(farmVariable, "=", count)), os.Stderr
		in, err := farm.StdinPipe()
		require.NoError(b, err)
		out, err := farm.StdoutPipe()
		require.NoError(b, err)
		require.NoError(b, farm.Start())
		b.Cleanup(func() {
			require.NoError(b, in.Close())
			require.NoError(b, farm.Wait())
		})
		addresses := bufio.NewScanner(out)
		for n := range count {
			require.True(b, addresses.Scan(), "the farm has ended")
			fmt.Fprintf(&config, "  %s: {address: %q, model: main, insecure: true}\n", name(first+n), addresses.Text())
		}
	}
	l := &load{Bed: testbed.New(b, testbed.Options{Model: testbed.OpenConfig(b), Config: config.String(), Flags: []string{"--pprof"}})}
	l.Start()
	awaitMastered(b, l.Server)
	return l
}

package bench

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// sample is the latencies of one kind of work, over all of its rounds.
type sample struct {
	latencies []time.Duration
	elapsed   time.Duration
}

func (s *sample) quantile(q float64) time.Duration {
	slices.Sort(s.latencies)
	return s.latencies[int(q*float64(len(s.latencies)-1)+0.5)]
}

func (s *sample) median() time.Duration { return s.quantile(0.5) }
func (s *sample) rate() float64         { return float64(len(s.latencies)) / s.elapsed.Seconds() }

func (s *sample) once(tb testing.TB, work func() error) {
	began := time.Now()
	require.NoError(tb, work())
	s.latencies, s.elapsed = append(s.latencies, time.Since(began)), s.elapsed+time.Since(began)
}

// run keeps clients busy for a time.
func (s *sample) run(tb testing.TB, clients int, d time.Duration, work func(client int) error) {
	var mu sync.Mutex
	var group errgroup.Group
	began := time.Now()
	for client := range clients {
		group.Go(func() error {
			for time.Since(began) < d {
				start := time.Now()
				if err := work(client); err != nil {
					return err
				}
				took := time.Since(start)
				mu.Lock()
				s.latencies = append(s.latencies, took)
				mu.Unlock()
			}
			return nil
		})
	}
	require.NoError(tb, group.Wait())
	s.elapsed += time.Since(began)
}

func (s *sample) print(name string) {
	ms := func(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
	fmt.Printf("  %-42s median %8.1f ms   p99 %8.1f ms   max %8.1f ms   %6.1f/s   n=%d\n",
		name, ms(s.median()), ms(s.quantile(0.99)), ms(s.quantile(1)), s.rate(), len(s.latencies))
}

// bar is what a figure must reach, and what it aims for. Whether more or less is better follows from the two.
type bar struct {
	must, aim float64
	unit      string
}

// judge prints a figure against its bar. A miss is reported, and fails nothing: the machine has a say in it.
func (b bar) judge(name string, figure float64) {
	reaches := func(limit float64) bool { return figure == limit || (figure > limit) == (b.aim > b.must) }
	verdict := "MISSED"
	switch {
	case reaches(b.aim):
		verdict = "aim met"
	case reaches(b.must):
		verdict = "met"
	}
	fmt.Printf("=> %-41s %.2f %s   (must %g, aim %g): %s\n", name, figure, b.unit, b.must, b.aim, verdict)
}

func ratio(a, b time.Duration) float64 { return float64(a) / float64(b) }

func number(tb testing.TB, text, pattern string) float64 {
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	require.NotNil(tb, match, pattern)
	value, err := strconv.ParseFloat(match[1], 64)
	require.NoError(tb, err)
	return value
}

func proc(tb testing.TB, s *testbed.Server, file string) string {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", s.PID(), file))
	require.NoError(tb, err)
	return string(text)
}

// memory returns a line of the server's /proc status in MiB: VmRSS for now, VmHWM for its peak.
func memory(tb testing.TB, s *testbed.Server, line string) float64 {
	return number(tb, proc(tb, s, "status"), line+`:\s+(\d+) kB`) / 1024
}

func cpuTime(tb testing.TB, s *testbed.Server) time.Duration {
	const tick = 10 * time.Millisecond
	_, after, _ := strings.Cut(proc(tb, s, "stat"), ") ")
	fields := strings.Fields(after)
	return time.Duration(number(tb, fields[11], `(\d+)`)+number(tb, fields[12], `(\d+)`)) * tick
}

// busy returns the percentage of one core that the server uses over a time.
func busy(tb testing.TB, s *testbed.Server, over time.Duration) float64 {
	before := cpuTime(tb, s)
	<-time.After(over)
	return 100 * ratio(cpuTime(tb, s)-before, over)
}

// settle waits until the server has done the work that a round left behind, such as Temporal's visibility writes.
func settle(tb testing.TB, s *testbed.Server) {
	testbed.Eventually(tb, func() error {
		if used := busy(tb, s, 300*time.Millisecond); used > 15 {
			return fmt.Errorf("the server still uses %.0f %% of a core", used)
		}
		return nil
	})
}

func fetch(s *testbed.Server, path string) ([]byte, error) {
	response, err := http.Get("http://" + s.Addresses().HTTP + path)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}

func metric(tb testing.TB, s *testbed.Server, name string) float64 {
	text, err := fetch(s, "/metrics")
	require.NoError(tb, err)
	return number(tb, string(text), `(?m)^`+regexp.QuoteMeta(name)+` (\S+)$`)
}

var profiles = flag.String("profiles", "", "a folder for CPU profiles of the server, which are taken after the measurements")

// profile saves a CPU profile of the server under some work, if the flag asks for one.
func profile(tb testing.TB, s *testbed.Server, name string, clients int, work func(int) error) {
	if *profiles == "" {
		return
	}
	const seconds = 8
	var saving errgroup.Group
	saving.Go(func() error {
		data, err := fetch(s, fmt.Sprint("/debug/pprof/profile?seconds=", seconds))
		return errors.Join(err, os.WriteFile(filepath.Join(*profiles, name+".prof"), data, 0o644))
	})
	var profiled sample
	profiled.run(tb, clients, seconds*time.Second, work)
	require.NoError(tb, saving.Wait())
	profiled.print("profile " + name)
}

func awaitMastered(tb testing.TB, s *testbed.Server) {
	testbed.Eventually(tb, func() error {
		if n := metric(tb, s, "lockstep_targets_unreachable"); n > 0 {
			return fmt.Errorf("%v targets are not ready", n)
		}
		return nil
	})
}

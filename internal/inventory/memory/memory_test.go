package memory_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/inventory/memory"
)

const report = "LOCKSTEP_TEST_MEMORY" // makes the test binary print its limits

func TestMain(m *testing.M) {
	if os.Getenv(report) == "" {
		os.Exit(m.Run())
	}
	memory.TellRuntime()
	fmt.Printf("%s, runtime %s", memory.Process(), memory.Bytes(debug.SetMemoryLimit(-1)))
}

func TestTheSmallestLimitCounts(t *testing.T) {
	for setup, want := range map[string]string{
		"ulimit -d 524288":                           `^512 MiB \(.*ulimit -d\), runtime 384 MiB$`,
		"ulimit -d 524288; export GOMEMLIMIT=300MiB": `^300 MiB \(GOMEMLIMIT\), runtime 300 MiB$`,
		"ulimit -d 524288; export GOMEMLIMIT=4GiB":   `^512 MiB .* runtime 384 MiB$`,
		"ulimit -v 2097152":                          `^1?\d{3} MiB \(.*ulimit -v\)`,
	} {
		cmd := exec.Command("sh", "-c", setup+`; exec "$0"`, os.Args[0])
		cmd.Env = []string{report + "=yes"}
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", out)
		assert.Regexp(t, want, string(out), setup)
	}
}

// Each figure is what a server's memory grew by, when it applied that change and then read the device.
func TestCostIsAboveWhatWasMeasured(t *testing.T) {
	for _, c := range []struct {
		entries, description, key int
		measured                  memory.Bytes
	}{{40_000, 1, 0, 254 << 20}, {200, 100_000, 0, 308 << 20}, {5000, 1, 1000, 285 << 20}} {
		entries := make([]string, c.entries)
		for n := range entries {
			entries[n] = fmt.Sprintf(`{"name":"e%d%s","config":{"name":"e%[1]d%[2]s","mtu":1500,"description":"%s"}}`,
				n, strings.Repeat("k", c.key), strings.Repeat("d", c.description))
		}
		cost := memory.Cost(change.Change{Replace: change.Assignments{
			{Path: "/interfaces", Value: json.RawMessage(`{"interface":[` + strings.Join(entries, ",") + `]}`)},
		}})
		assert.Greater(t, cost, c.measured)
		assert.Less(t, cost, 3*c.measured)
	}
}

func TestFreeCountsWhatTheProcessHolds(t *testing.T) {
	limit, held := memory.Limit{Bytes: 256 << 20}, make([]byte, 200<<20)
	runtime.GC()
	assert.False(t, limit.Free(100<<20))
	runtime.KeepAlive(held)
	assert.True(t, limit.Free(100<<20))
}

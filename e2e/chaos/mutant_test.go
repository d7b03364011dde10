package chaos_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// buildMutant builds lockstep with faults in its rules. MUTANT in its environment chooses one, so one link serves all.
func buildMutant(t *testing.T) string {
	dir, rules := t.TempDir(), filepath.Join(sharedtest.Root(), "internal", "protocol", "rules")
	sources := map[string]string{"mutant.go": "package rules\nimport \"os\"\nvar mutant = os.Getenv(\"MUTANT\")\n"}
	for _, m := range []struct{ file, after, insert string }{
		// The master takes only the head of the queue, which guards the order a second time.
		{"target.go", "CanApply(i Index) bool {", `if mutant == "order" { return true };`},
		{"job.go", "p := s.Proposal(t.Queue[0], t.Name)\n", `if mutant == "order" { p = s.Proposal(t.Queue[len(t.Queue)-1], t.Name) }` + "\n"},
		{"target.go", "Excludes(i Index) bool {", `if mutant == "isolation" { return false };`},
		{"job.go", "job.Diff = Effect(s, p).Invert()\n", `if mutant == "undo" { job.Diff = nil }` + "\n"},
		{"baseline.go", "waiting := Waiting(s, t.Name)\n", `if mutant == "baseline" && t.Baseline != 0 { a.Diff = nil }` + "\n"},
		{"commit.go", "func Admit(tx *Transaction, t *Target) *Failure {", `if mutant == "way out" && t.Differs { return t.Held() };`},
	} {
		if sources[m.file] == "" {
			text, err := os.ReadFile(filepath.Join(rules, m.file))
			require.NoError(t, err)
			sources[m.file] = string(text)
		}
		require.Contains(t, sources[m.file], m.after, "the rule has moved; move its mutation too")
		sources[m.file] = strings.Replace(sources[m.file], m.after, m.after+m.insert, 1)
	}
	overlay := struct{ Replace map[string]string }{map[string]string{}}
	for file, text := range sources {
		overlay.Replace[filepath.Join(rules, file)] = filepath.Join(dir, file)
		require.NoError(t, os.WriteFile(filepath.Join(dir, file), []byte(text), 0o600))
	}
	text, err := json.Marshal(overlay)
	require.NoError(t, err)
	overlayFile, binary := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "mutant")
	require.NoError(t, os.WriteFile(overlayFile, text, 0o600))
	build := exec.Command("go", "build", "-overlay", overlayFile, "-ldflags", "-s -w", "-o", binary, "./cmd/lockstep")
	build.Dir, build.Env = sharedtest.Root(), append(os.Environ(), "CGO_ENABLED=0")
	out, err := build.CombinedOutput()
	require.NoError(t, err, "%s", out)
	return binary
}

func (r *run) submit(until chaos.Answer, isolation change.Isolation, targets ...change.Target) chaos.Call {
	return r.apply(r.Context(), rand.New(rand.NewPCG(0, 0)), r.plainChange(isolation, targets...), until)
}

func (r *run) awaitMark(name change.Target, path string, mark chaos.Mark) {
	r.Helper()
	testbed.Eventually(r, func() error {
		if has := r.device(name).Leaf(path); has != strconv.Quote(string(mark)) {
			return fmt.Errorf("%s has %s, not %s", name, has, mark)
		}
		return nil
	})
}

func startMutant(bed *testbed.Bed, binary, name string) {
	// The wrapper drops the real binary from the command line.
	bed.Env, bed.Wrapper = []string{"MUTANT=" + name}, []string{"sh", "-c", `shift; exec "$0" "$@"`, binary}
	bed.Start()
}

func TestBothCheckersCatchABrokenRule(t *testing.T) {
	mutant := buildMutant(t)
	for _, c := range []struct {
		mutant    string
		story     func(*run)
		fault     chaos.Fault
		invariant string
	}{
		{"order", func(r *run) {
			require.NoError(r, r.device("leaf1").Inject(simulator.Fault{Kind: simulator.Hang, Path: chaos.Hostname, Value: "c1"}))
			r.submit(chaos.Committed, change.ReadCommitted, "leaf1")
			r.awaitMark("leaf1", chaos.Hostname, r.submit(chaos.Committed, change.ReadCommitted, "leaf1").Mark)
		}, chaos.Reordered, "Order"},
		{"isolation", func(r *run) {
			r.device("leaf1").Offline()
			r.submit(chaos.Committed, change.Serializable, "leaf1")
			r.awaitMark("leaf2", chaos.Hostname, r.submit(chaos.Committed, change.ReadCommitted, "leaf1", "leaf2").Mark)
		}, chaos.Unisolated, "Isolation"},
		{"undo", func(r *run) {
			require.NoError(r, r.device("leaf1").Inject(simulator.Fault{Kind: simulator.ApplyThenFail, Count: 1}))
			require.Equal(r, chaos.Refused, r.submit(chaos.Applied, change.Serializable, "leaf1", "leaf2").Answer)
		}, chaos.HalfApplied, "Consistency"},
	} {
		t.Run(c.mutant, func(t *testing.T) {
			r := newRun(t, 2)
			startMutant(r.bed, mutant, c.mutant)
			r.awaitTargets(r.bed.Server, ready)
			c.story(r)
			assert.Contains(t, faultsOf(chaos.Judge(r.settle())), c.fault)
			verdict, err := r.verify()
			require.NoError(t, err)
			require.NotEmpty(t, verdict.Violations)
			assert.Equal(t, c.invariant, verdict.Violations[0].Invariant)
		})
	}
	for _, c := range []struct {
		mutant    string
		operation func(*estate)
		fault     chaos.Fault
	}{{"baseline", (*estate).widen, chaos.Meddled}, {"way out", (*estate).move, chaos.Blocked}} {
		t.Run(c.mutant, func(t *testing.T) {
			e := newEstate(t)
			startMutant(e.bed, mutant, c.mutant)
			e.do(func() { e.change() })
			e.do(func() {
				c.operation(e)
				e.change()
			})
			assert.Contains(t, faultsOf(e.findings), c.fault)
		})
	}
}

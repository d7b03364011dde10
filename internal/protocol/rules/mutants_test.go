package rules_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// TestExploreCatchesMutants shows that the exploration can fail: it breaks one rule at a time, in a copy that
// the compiler reads in the source's place, and expects the right invariant to object.
func TestExploreCatchesMutants(t *testing.T) {
	for _, m := range []struct{ name, file, old, broken, scope, want string }{
		{"commit order", "target.go", "return first(t.Uncommitted) == i", "return true", "abort", "Order: "},
		{"apply order", "target.go", "return first(t.Queue) == i", "return true", "abort", "Order: "},
		{"isolation", "target.go", "len(t.Serializable) > 0 && t.Serializable[0] < i", "false", "abort", "Isolation: "},
		{"isolation from the nearest predecessor only", "target.go", "len(t.Serializable) > 0 && t.Serializable[0] < i",
			"has(t.Serializable, i-1)", "abort", "Isolation: "},
		{"release all at once", "apply.go", "tx.Serializable() && !complete", "complete && !complete", "abort", "Isolation: "},
		{"undo on the other devices", "refusal.go", "case p.State.InFlight(), p.State == change.ProposalApplied:",
			"case p.State.InFlight():", "each_fault", "Consistency: "},
		{"undo sends the inverse", "job.go", "job.Diff = Effect(s, p).Invert()", "job.Diff = nil", "each_fault", "Consistency: "},
		{"take back what was built on a refused change", "refusal.go", "i > p.Index && q.live()", "false && q.live()", "undo", "Consistency: "},
		{"validate again after a take-back", "commit.go", "s.Target(p.Target).Revision != p.Base", "p == nil", "undo", "Consistency: "},
		{"an abort frees its successors", "target.go", "without(t.Uncommitted, i), without", "t.Uncommitted, without", "abort", "Termination: "},
		{"release only what is prepared", "prepare.go", "return len(outstanding) == 0", "return len(outstanding) >= 0", "prepare_on_one", "Prepare: "},
		{"ask again after a lapse", "prepare.go", "return outstanding, lapsed", "return outstanding, nil", "lapses", "Termination: "},
		{"an undo leaves the baseline alone", "baseline.go", "diff = b.Beneath()(diff)", "_ = b", "and_back", "Consistency: "},
		{"a new address raises a doubt", "identity.go", "t.Suspect(DoubtMoved)\n\t}\n\tt.Address", "}\n\tt.Address", "address", "Unasked: "},
		{"a doubt suspends expiry", "confirm.go", `t.Doubt != "" && !t.Removed`, "t == nil", "a_backup", "Unasked: "},
		{"a sync overrules a doubt", "identity.go", "t.Doubt, t.Differs = DoubtOverruled, false", "", "address", "Way out: "},
		{"a takeover outbids", "identity.go", "s.Target(name).Takeover = true", "", "master", "Way out: "},
	} {
		t.Run(m.name, func(t *testing.T) {
			source, err := filepath.Abs(m.file)
			require.NoError(t, err)
			text, err := os.ReadFile(source)
			require.NoError(t, err)
			require.Equal(t, 1, strings.Count(string(text), m.old), "the rule has been rewritten, and so must its mutant be")

			dir := t.TempDir()
			mutant, overlay := filepath.Join(dir, m.file), filepath.Join(dir, "overlay.json")
			require.NoError(t, os.WriteFile(mutant, []byte(strings.Replace(string(text), m.old, m.broken, 1)), 0o600))
			replace, err := json.Marshal(map[string]map[string]string{"Replace": {source: mutant}})
			require.NoError(t, err)
			require.NoError(t, os.WriteFile(overlay, replace, 0o600))

			out, err := exec.Command("go", "test", "-vet=off", "-overlay", overlay, "-run", "^TestExplore(Operations)?$/"+m.scope, ".").CombinedOutput()
			require.Error(t, err, "the mutant survives")
			require.Contains(t, string(out), m.want)
		})
	}
}

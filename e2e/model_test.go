package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

func TestANarrowerModelLosesNothingAndHoldsNobody(t *testing.T) {
	t.Parallel()
	const banner, motd = "/system/config/login-banner", "/system/config/motd-banner"
	original, err := os.ReadFile(filepath.Join(testbed.DemoModel().Dir, "lockstep-demo.yang"))
	require.NoError(t, err)
	module := filepath.Join(t.TempDir(), "lockstep-demo.yang")
	require.NoError(t, os.WriteFile(module, original, 0o600))
	bed := testbed.Start(t, testbed.Options{Model: testbed.Model{Dir: filepath.Dir(module)}, Targets: testbed.Targets("a")})
	bed.MustRun("set", "a", banner, "hello")
	bed.MustRun("set", "a", motd, "today")

	narrower := strings.NewReplacer("leaf motd-banner", "leaf greeting",
		"leaf login-banner {\n        type string;", "leaf login-banner { type string { length 1..3; }")
	require.NoError(t, os.WriteFile(module, []byte(narrower.Replace(string(original))), 0o600))
	require.Contains(t, bed.MustRun("reload"), "no longer accepts 1 stored")

	bed.MustRun("set", "a", banner, "hi")
	bed.MustRun("rollback", "last")
	require.Equal(t, `"hello"`, bed.Devices["a"].Leaf(banner))

	refused := bed.Run("rollback", "2")
	require.Equal(t, 1, refused.Status)
	require.Contains(t, refused.Stderr, "motd-banner")
	require.Equal(t, `"today"`, bed.Devices["a"].Leaf(motd))
	bed.MustRun("set", "a", "/system/config/greeting", "not held")
	bed.MustRun("verify")
}

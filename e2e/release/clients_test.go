package release_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/releasetest"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// mixedBinary is a lockstep whose clients are the release's, and whose server is today's. So are the commands
// that work on a server's own files. It notes which of the two it has run.
const mixedBinary = `#!/bin/sh
case "$1" in
serve|demo|models|backup|migrate) echo today >>"$MIXED_RAN"; exec "$MIXED_TODAY" "$@" ;;
*) echo release >>"$MIXED_RAN"; exec "$MIXED_RELEASE" "$@" ;;
esac
`

// TestClients runs a release's own tests of its Go client and its command line, and every example of its manual,
// against today's server. They are compiled from the release's source, so they say what users were promised then.
func TestClients(t *testing.T) {
	eachRelease(t, func(t *testing.T, r releasetest.Release) {
		// A release's tests look for the published models beside its source, too.
		shared := filepath.Join(r.Source(t), "..", "shared")
		require.NoError(t, os.RemoveAll(shared))
		require.NoError(t, os.Symlink(filepath.Join(sharedtest.Root(), "..", "shared"), shared))
		for _, c := range []struct {
			name, folder string
			tests, runs  []string
		}{
			{"the Go client's examples", "./starter", []string{"Example"}, []string{"today"}},
			{"the Go client", "./e2e", []string{"TestStarter", "TestFollow", "TestClient"}, []string{"today"}},
			{"the command line", "./e2e", []string{"TestCommands", "TestConfirm", "TestDrift", "TestDryRun"}, []string{"today", "release"}},
			{"the manual", "./e2e", []string{"TestDocs"}, []string{"today", "release"}},
		} {
			t.Run(c.name, func(t *testing.T) {
				dir := folderWith(t, map[string]string{"lockstep": mixedBinary, "ran": ""})
				cmd := tool(t, r.Source(t), "go", "test", "-count=1", "-vet=off", "-v", "-run", "^("+strings.Join(c.tests, "|")+")", c.folder)
				cmd.Env = testbed.Environment(testbed.BinaryVariable+"="+filepath.Join(dir, "lockstep"),
					"MIXED_TODAY="+testbed.Binary(t), "MIXED_RELEASE="+r.Binary(t), "MIXED_RAN="+filepath.Join(dir, "ran"))
				report := output(t, cmd)
				for _, test := range c.tests {
					assert.Contains(t, report, "--- PASS: "+test)
				}
				ran, err := os.ReadFile(filepath.Join(dir, "ran"))
				require.NoError(t, err)
				assert.Subset(t, strings.Fields(string(ran)), c.runs)
			})
		}
	})
}

package sharedtest

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Vendor returns the folders of a set of models under ../shared/yang/vendor, such as "srlinux-22.11". The first is the
// vendor's own, unpacked if it is an archive. Arista and Juniper publish no IETF modules, so those come second.
func Vendor(tb testing.TB, name string) []string {
	tb.Helper()
	dir := filepath.Join(Root(), "..", "shared", "yang", "vendor", name)
	if _, err := os.Stat(dir + ".tar.gz"); err == nil {
		unpacked := tb.TempDir()
		out, err := exec.CommandContext(tb.Context(), Program(tb, "tar"), "-xzf", dir+".tar.gz", "-C", unpacked).CombinedOutput()
		require.NoError(tb, err, "%s", out)
		dir = unpacked
	} else if _, err := os.Stat(dir); err != nil {
		Missing(tb, "the models in ../shared/yang/vendor/"+name+"; CONTRIBUTING.md says where they are published")
	}
	if strings.HasPrefix(name, "eos") || strings.HasPrefix(name, "junos") {
		return []string{dir, filepath.Join(OpenConfig(tb), "ietf")}
	}
	return []string{dir}
}

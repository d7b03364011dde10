package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

// TestImportsRunOneWay holds the binary's folders against the table in docs/contributing/architecture.md. Each has a row
// of its own, so no two can import each other, and test support, which has none, stays out of the binary.
func TestImportsRunOneWay(t *testing.T) {
	const module = "github.com/lockstep-config/lockstep/"
	page, err := os.ReadFile(filepath.Join(sharedtest.Root(), "docs", "contributing", "architecture.md"))
	require.NoError(t, err)
	_, table, _ := strings.Cut(string(page), "## Folders")
	table, _, _ = strings.Cut(table, "\n## ")
	rows := map[string]int{}
	for n, row := range regexp.MustCompile(`(?m)^\|[^|]*`).FindAllString(table, -1) {
		if name := regexp.MustCompile("`(.*?)`").FindStringSubmatch(row); name != nil {
			rows[name[1]] = n
		}
	}
	row := func(name string) int {
		for dir := name; dir != "."; dir = filepath.Dir(dir) {
			if n, ok := rows[dir]; ok {
				return n
			}
		}
		t.Fatalf("the table lacks %s", name)
		return 0
	}

	listed, err := exec.Command("go", "list", "-deps", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"cmd/lockstep").Output()
	require.NoError(t, err)
	checked := 0
	for line := range strings.Lines(string(listed)) {
		names := strings.Fields(line)
		importer, ours := strings.CutPrefix(names[0], module)
		for _, name := range names[1:] {
			if imported, alsoOurs := strings.CutPrefix(name, module); ours && alsoOurs {
				require.LessOrEqual(t, row(importer), row(imported), "%s imports %s, which is above it", importer, imported)
				checked++
			}
		}
	}
	require.Greater(t, checked, len(rows))
}

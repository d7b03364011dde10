package release_test

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/releasetest"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

func TestGoAPI(t *testing.T) {
	eachRelease(t, func(t *testing.T, r releasetest.Release) {
		require.Subset(t, publicPackages(t, r.Source(t)), []string{"api", "change", "starter", "worker", "workflows"})
		assert.Empty(t, goBreaks(t, r.Source(t), sharedtest.Root()))
	})
}

// notPublic matches the folders that no other module can import, and those that hold tests.
var notPublic = regexp.MustCompile(`(^|/)internal(/|$)|^(cmd|e2e|bench)(/|$)`)

// publicPackages returns the folders of a module's packages that programs may import.
func publicPackages(t *testing.T, module string) (folders []string) {
	for line := range strings.Lines(output(t, tool(t, module, "go", "list", "-find", "-f", "{{.Module.Path}}/ {{.ImportPath}}", "./..."))) {
		prefix, path, _ := strings.Cut(strings.TrimSpace(line), " ")
		if folder := strings.TrimPrefix(path, prefix); !notPublic.MatchString(folder) {
			folders = append(folders, folder)
		}
	}
	return folders
}

// goBreaks returns what apidiff finds incompatible between the public packages of two copies of a module.
func goBreaks(t *testing.T, before, after string) (breaks []string) {
	apidiff, exported := sharedtest.Program(t, "apidiff"), filepath.Join(t.TempDir(), "exported")
	remaining := publicPackages(t, after)
	for _, folder := range publicPackages(t, before) {
		if !slices.Contains(remaining, folder) {
			breaks = append(breaks, folder+": removed")
			continue
		}
		output(t, tool(t, before, apidiff, "-w", exported, "./"+folder))
		for line := range strings.Lines(output(t, tool(t, after, apidiff, "-incompatible", exported, "./"+folder))) {
			if finding := folder + "." + strings.TrimSpace(strings.TrimPrefix(line, "- ")); !harmless(finding) {
				breaks = append(breaks, finding)
			}
		}
	}
	return breaks
}

var (
	newRPC         = regexp.MustCompile(`^api(/\w+)*\.\w+Client\.\w+: added$`)
	changedType    = regexp.MustCompile(`: changed from (.*) to (.*)$`)
	internalFolder = regexp.MustCompile(`/internal/(\w+/)*`)
)

// harmless reports whether a finding is of one of the two kinds that a release does not promise against.
// Every new RPC adds a method to the interface of its generated client. And no program can name a type
// of an internal package, so none notices when that package moves.
func harmless(finding string) bool {
	types := changedType.FindStringSubmatch(internalFolder.ReplaceAllString(finding, "/internal/"))
	return newRPC.MatchString(finding) || types != nil && types[1] == types[2] && strings.Contains(types[1], "/internal/")
}

func TestGoAPICheckCanFail(t *testing.T) {
	needFlag(t)
	const module = "module example.com/m\ngo 1.24\n"
	before := folderWith(t, map[string]string{
		"go.mod":             module,
		"gone/a.go":          "package gone",
		"internal/keep/a.go": "package keep; type A struct{}; type B struct{}; func Private() {}",
		"api/a.go": `package api; import "example.com/m/internal/keep"
			type ManagementClient interface{ Get() }; type Registry interface{ Add() }
			type Options struct{ Name string; Moved, Swapped *keep.A }
			func Dial(string) {}; func Close() {}`,
	})
	after := folderWith(t, map[string]string{
		"go.mod":                  module,
		"internal/deep/keep/a.go": "package keep; type A struct{}; type B struct{}",
		"api/a.go": `package api; import "example.com/m/internal/deep/keep"
			type ManagementClient interface{ Get(); Put() }; type Registry interface{ Add(); Drop() }
			type Options struct{ Name string; Moved *keep.A; Swapped *keep.B; Hosts []string }
			func Dial(string, int) {}; func New() {}`,
	})
	var broken []string
	for _, finding := range goBreaks(t, before, after) {
		name, _, _ := strings.Cut(finding, ":")
		broken = append(broken, name)
	}
	assert.ElementsMatch(t, []string{"gone", "api.Close", "api.Dial", "api.Options", "api.Options.Swapped", "api.Registry.Drop"}, broken)
}

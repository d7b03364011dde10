package tree

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func ownSource() schema.Source {
	return schema.Source{
		Dirs:     []string{"testdata/models"},
		Modules:  []string{"test-types", "test-rules", "test-vendor"},
		Features: map[string][]string{"test-types": {"fast"}},
	}
}

func openConfigSource(tb testing.TB) schema.Source {
	modules, err := os.ReadFile("testdata/openconfig/modules.txt")
	require.NoError(tb, err)
	return schema.Source{Dirs: []string{sharedtest.OpenConfig(tb)}, Modules: strings.Fields(string(modules))}
}

func load(tb testing.TB, source schema.Source) *schema.Model {
	tb.Helper()
	model, err := schema.Load(source)
	require.NoError(tb, err)
	return model
}

// script reads operations, one a line: "update PATH JSON", "replace PATH JSON" or "delete PATH".
func script(text string) (c change.Change) {
	for line := range strings.Lines(strings.TrimSpace(text)) {
		verb, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		p, value, _ := strings.Cut(rest, " ")
		switch a := (change.Assignment{Path: p, Value: json.RawMessage(value)}); verb {
		case "update":
			c.Update = append(c.Update, a)
		case "replace":
			c.Replace = append(c.Replace, a)
		case "delete":
			c.Delete = append(c.Delete, p)
		default:
			panic("no such operation: " + line)
		}
	}
	return c
}

func compile(tb testing.TB, model *schema.Model, c change.Change) *Plan {
	tb.Helper()
	plan, err := Compile(model, c)
	require.NoError(tb, err)
	return plan
}

func apply(tb testing.TB, tree *Tree, c change.Change) leaf.Diff {
	tb.Helper()
	diff, err := tree.Apply(compile(tb, tree.model, c))
	require.NoError(tb, err)
	return diff
}

// verdictOn tries a script.
func verdictOn(tb testing.TB, tree *Tree, text string) error {
	tb.Helper()
	_, err := tree.Try(compile(tb, tree.model, script(text)))
	return err
}

// ownTree returns a valid configuration of the test models that has something for most rules to read.
func ownTree(tb testing.TB, model *schema.Model) *Tree {
	tree := New(model)
	apply(tb, tree, script(`
		update /net/port[name=a] {"medium": "copper", "slot": 1, "speed": 10, "tag": [1, 2]}
		update /net/port[name=b] {"medium": "fibre", "slot": 2, "peer": "a"}
		update /net/route [{"table": "b", "metric": 2, "via": "a"}, {"table": "a", "metric": 1}]
		update /net/uplink {"table": "a", "metric": 1, "ports": ["b"]}
		update /checks/total 100
		update /checks/rung [{"id": 2, "height": 1}, {"id": 1, "height": 2}]`))
	require.NoError(tb, tree.Validate())
	return tree
}

// openConfigChanges returns the realistic changes, in the order in which they apply.
func openConfigChanges(tb testing.TB) []change.Change {
	files, err := filepath.Glob("testdata/openconfig/*.json")
	require.NoError(tb, err)
	require.NotEmpty(tb, files)
	var changes []change.Change
	for _, file := range files {
		data, err := os.ReadFile(file)
		require.NoError(tb, err)
		request, err := change.Parse(file, data)
		require.NoError(tb, err)
		changes = append(changes, request.Changes["leaf1"])
	}
	return changes
}

// openConfigTree returns the configuration before the last change, which takes things away.
func openConfigTree(tb testing.TB, model *schema.Model) *Tree {
	tree, changes := New(model), openConfigChanges(tb)
	for _, c := range changes[:len(changes)-1] {
		apply(tb, tree, c)
	}
	return tree
}

func parsePath(tb testing.TB, text string) path.Path {
	tb.Helper()
	p, err := path.Parse(text)
	require.NoError(tb, err)
	return p
}

func find(tb testing.TB, tree *Tree, text string, view View) []Match {
	tb.Helper()
	pattern, err := tree.model.Pattern(parsePath(tb, text))
	require.NoError(tb, err)
	return tree.Find(pattern, view)
}

// configuration returns the whole tree as RFC 7951 JSON.
func configuration(tb testing.TB, tree *Tree) []byte {
	for _, m := range find(tb, tree, "/", View{}) {
		return m.JSON(JSONIETF)
	}
	return []byte("{}")
}

// fromJSON reads a whole configuration and validates it.
func fromJSON(model *schema.Model, data []byte) (*Tree, error) {
	plan, err := Compile(model, change.Change{Replace: change.Assignments{{Path: "/", Value: data}}})
	if err != nil {
		return nil, err
	}
	tree := New(model)
	if _, err := tree.Apply(plan); err != nil {
		return nil, err
	}
	return tree, tree.Validate()
}

func lines(leaves []leaf.Leaf) (out []string) {
	for _, l := range leaves {
		out = append(out, fmt.Sprint(l.Path, " ", l.Value))
	}
	return out
}

package schema_test

import (
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// folder makes a module of each body, which starts on line 2 of its file. A module's prefix is its name.
func folder(bodies map[string]string) fstest.MapFS {
	files := fstest.MapFS{}
	for name, body := range bodies {
		text := "module " + name + ` { yang-version 1.1; namespace "urn:` + name + `"; prefix ` + name + ";\n" + body + "\n}"
		files[name+".yang"] = &fstest.MapFile{Data: []byte(text)}
	}
	return files
}

func load(tb testing.TB, source schema.Source) *schema.Model {
	tb.Helper()
	model, err := schema.Load(source)
	require.NoError(tb, err)
	return model
}

func ownModel(tb testing.TB) *schema.Model {
	return load(tb, schema.Source{Dirs: []string{"../tree/testdata/models"}, Features: map[string][]string{"test-types": {"fast"}}})
}

func openConfig(tb testing.TB, modules ...string) *schema.Model {
	return load(tb, schema.Source{Dirs: []string{sharedtest.OpenConfig(tb)}, Modules: modules})
}

func parse(tb testing.TB, text string) path.Path {
	tb.Helper()
	p, err := path.Parse(text)
	require.NoError(tb, err)
	return p
}

func node(tb testing.TB, model *schema.Model, text string) *schema.Node {
	tb.Helper()
	n, err := model.Find(parse(tb, text))
	require.NoError(tb, err)
	return n
}

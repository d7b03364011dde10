package tree

import (
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func treeOf(t *testing.T, body string) *Tree {
	text := `module m { yang-version 1.1; namespace "urn:m"; prefix m; ` + body + `}`
	return New(load(t, schema.Source{FS: fstest.MapFS{"m.yang": {Data: []byte(text)}}}))
}

func TestTheChangeThatStartsATopLevelNodeMustMakeItValid(t *testing.T) {
	tree := treeOf(t, `container c { leaf a { type int8; } container d { leaf b { type int8; mandatory true; } } }
		list l { key k; min-elements 2; leaf k { type int8; } } leaf other { type int8; }`)
	try := func(line string) error {
		_, err := tree.Try(compile(t, tree.model, script(line)))
		return err
	}
	require.EqualError(t, try(`update /c/a 1`), "/c/d/b: this mandatory leaf is missing")
	require.ErrorContains(t, try(`update /l[k=1] {}`), "/l: it has fewer than min-elements 2")
	require.NoError(t, try(`update /other 1`))

	apply(t, tree, script(`update /c/a 1`))
	require.NoError(t, try(`update /c/a 2`), "the violation is inherited")
}

func TestAWrapperIsToldFromAChildOfTheSameName(t *testing.T) {
	const model = `container c { leaf a { type int8; } container c { leaf b { type int8; } leaf c { type int8; } } }`
	for reply, want := range map[string]leaf.Path{
		`{"c":{"b":1}}`: "/c/c/b", `{"c":{"c":{"b":1}}}`: "/c/c/b", `{"m:c":{"a":1}}`: "/c/a",
		`{"c":{"c":1}}`: "/c/c/c", `{"c":{"c":{"c":1}}}`: "/c/c/c",
	} {
		tree := treeOf(t, model)
		require.Zero(t, tree.Absorb(path.Path{{Name: "c"}}, []byte(reply), false), reply)
		require.Equal(t, []leaf.Leaf{{Path: want, Value: "1"}}, tree.Leaves(leaf.Root), reply)
	}
}

func TestAWrappedValueIsNamedAsSuch(t *testing.T) {
	tree := treeOf(t, `container c { leaf a { type int8; } list l { key k; leaf k { type int8; } } }`)
	for _, line := range []string{`update /c {"m:c":{"a":1}}`, `update /c/a {"a":1}`, `update /c/l {"l":[{"k":1}]}`, `update /c/l[k=1] {"l":[{"k":1}]}`} {
		_, err := Compile(tree.model, script(line))
		require.ErrorContains(t, err, "the value is wrapped in its own name", line)
	}
}

func TestAKeyFillsTheLeafThatItRefersTo(t *testing.T) {
	const model = `list l { key k; leaf k { type leafref { path "../config/k"; } } container config { leaf k { type int8; } leaf a { type int8; } } }`
	filled := leaf.Leaf{Path: "/l[k=1]/config/k", Value: "1"}
	for _, line := range []string{`update /l[k=1] {}`, `update /l[k=1]/config/a 2`, `replace /l[k=1]/config {"a":2}`, `replace / {"l":[{"k":1}]}`} {
		tree := treeOf(t, model)
		plan := compile(t, tree.model, script(line))
		require.NotContains(t, plan.Scopes(), filled.Path, "two writes to one entry do not overlap by it")
		diff, err := tree.Try(plan)
		require.NoError(t, err, line)
		tree.Patch(diff)
		require.Contains(t, tree.Leaves(leaf.Root), filled, line)
		require.Empty(t, apply(t, tree, script(line)), line)

		_, err = tree.Try(compile(t, tree.model, script(`update /l[k=1]/config/k 2`)))
		require.ErrorContains(t, err, "; give the entry's config/k this value too")
	}
}

func TestADefaultThatRefersToNothingStopsNoFirstChange(t *testing.T) {
	tree := treeOf(t, `leaf-list port { type string; } container boot { leaf a { type int8; } leaf via { type leafref { path /port; } default mgmt0; } }`)
	_, err := tree.Try(compile(t, tree.model, script(`update /boot/a 1`)))
	require.NoError(t, err)
	_, err = tree.Try(compile(t, tree.model, script(`update /boot/via "eth9"`)))
	require.ErrorContains(t, err, `it refers to "eth9"`)
}

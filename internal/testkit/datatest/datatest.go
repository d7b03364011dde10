// Package datatest has a model with every type and shape of node, and makes random configurations of it.
package datatest

import (
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Source says where the model is.
func Source() schema.Source {
	return schema.Source{Dirs: []string{filepath.Join(sharedtest.Root(), "internal", "testkit", "datatest", "testdata")}, Modules: []string{"test-shapes", "test-added"}}
}

// Model loads it, with any further modules of its folder.
func Model(tb testing.TB, more ...string) *schema.Model {
	source := Source()
	source.Modules = append(source.Modules, more...)
	model, err := schema.Load(source)
	require.NoError(tb, err)
	return model
}

// Leaves returns the flat form of a JSON document, all of which the model must take.
func Leaves(tb testing.TB, model *schema.Model, document string) []leaf.Leaf {
	tb.Helper()
	t := tree.New(model)
	require.Zero(tb, t.Take(nil, []byte(document), false), document)
	return t.Leaves(leaf.Root)
}

// Generator makes configurations from few values, so that two of them share entries.
type Generator struct {
	*rand.Rand
	// Texts are the JSON values of strings.
	Texts []string
	// Without names the nodes to leave out.
	Without []string
}

// Markup holds strings that would be something else if they were not escaped.
func Markup() []string {
	return []string{`"a"`, `"<b x='1'>&amp;</b>"`, `"]]>]]>"`, `"one\n#3\ntwo\n##\nthree"`, `"naïve \"世界\" 🙂"`, `"[k=v]/\\"`}
}

func (g Generator) values(n *schema.Node) []string {
	switch n.TypeName() {
	case "string":
		return g.Texts
	case "":
		return []string{`{}`, `{"a":"<","test-added:b":{"c":["1","2"]},"{urn:other}d":""}`}
	case "instance-identifier":
		return []string{`"/test-shapes:shapes/route[to=\"it's\"][by='test-added:fibre']/test-added:remark"`, `"/test-shapes:shapes/steps[.='<a>']"`}
	}
	return slices.DeleteFunc([]string{
		`0`, `7`, `-128`, `255`, `4294967295`, `"-9223372036854775808"`, `"18446744073709551615"`, `"-0.05"`, `true`, `[null]`,
		`"green"`, `"down up"`, `"AAH/"`, `"test-shapes:copper"`, `"test-added:fibre"`,
	}, func(text string) bool {
		_, err := n.Canonical([]byte(text))
		return err != nil
	})
}

// Document returns the JSON of a container or an entry. Keys are left to the list.
func (g Generator) Document(n *schema.Node, members ...string) string {
	var chosen []*schema.Node
	for _, c := range n.Children() {
		excluded := slices.ContainsFunc(chosen, func(other *schema.Node) bool { return c.Excludes(other) != nil })
		if c.Config && !c.IsKey() && !excluded && !slices.Contains(g.Without, c.Name) && g.IntN(4) > 0 {
			chosen, members = append(chosen, c), append(members, `"`+c.PathName+`":`+g.node(c))
		}
	}
	return "{" + strings.Join(members, ",") + "}"
}

func (g Generator) node(n *schema.Node) string {
	if n.Kind == schema.Container {
		return g.Document(n)
	}
	first := n
	if n.Kind == schema.List {
		first = n.Children()[0]
	}
	items := slices.Clone(g.values(first))
	g.Shuffle(len(items), func(a, b int) { items[a], items[b] = items[b], items[a] })
	if n.Kind != schema.List && n.Kind != schema.LeafList {
		return items[0]
	}
	items = items[:1+g.IntN(len(items))]
	for i := 0; i < len(items) && n.Kind == schema.List; i++ {
		keys := []string{`"` + first.Name + `":` + items[i]}
		for _, key := range n.Children()[1:len(n.Keys)] {
			keys = append(keys, `"`+key.Name+`":`+g.node(key))
		}
		items[i] = g.Document(n, keys...)
	}
	return "[" + strings.Join(items, ",") + "]"
}

package candidate

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// RandomWrite draws operations on testdata/shapes.yang. In the texts, K and J stand for keys and V for a value.
func RandomWrite(t *rapid.T) change.Change {
	fill := func(text string) string {
		return strings.NewReplacer("K", rapid.SampledFrom([]string{"a", "b", "c"}).Draw(t, "key"),
			"J", rapid.SampledFrom([]string{"p", "q"}).Draw(t, "inner key"),
			"V", rapid.SampledFrom([]string{`"1"`, `"2"`}).Draw(t, "value")).Replace(text)
	}
	deletes := []string{
		"/top/rule[id=K]", "/top/rule[id=K]/x", "/top/rule[id=*]/x", "/top/rule/term[n=J]", "/top/rule[id=K]/term[n=J]/x", "/top/.../y",
		"/top/option/x", "/top/option", "/top/plain", "/top/fancy/x", "/top/hop[id=K]", "/top/hop/x", "/top/rule", "/top",
		"/top/port[id=K]", "/top/port[id=K]/x", "/top/port[id=*]/x", "/top/port",
	}
	sets := []string{
		"/top/rule[id=K]/x V", "/top/rule[id=K]/y V", `/top/rule[id=K] {"y":V}`, `/top/rule[id=K]/id "K"`, `/top/rule[id=K] {"id":"K"}`,
		"/top/rule[id=K]/term[n=J]/x V", `/top/rule [{"id":"z"},{"id":"K","x":V}]`, `/top/rule[id=K]/term [{"n":"r"},{"n":"J"}]`,
		"/top/option/x V", "/top/option {}", `/top/option {"y":V}`, "/top/plain V", "/top/fancy/x V", "/top/hop[id=K]/x V",
		"/top/note V", `/top/tags [V,"K"]`, "/top/tags []", `/top {"note":V}`,
		"/top/port[id=K]/x V", "/top/port[id=K]/y V", `/top/port [{"id":"K"}]`,
	}
	var c change.Change
	for range rapid.IntRange(1, 3).Draw(t, "operations") {
		kind := rapid.IntRange(0, 3).Draw(t, "kind")
		if kind == 0 {
			c.Delete = append(c.Delete, fill(rapid.SampledFrom(deletes).Draw(t, "delete")))
			continue
		}
		path, value, _ := strings.Cut(fill(rapid.SampledFrom(sets).Draw(t, "set")), " ")
		if a := (change.Assignment{Path: path, Value: json.RawMessage(value)}); kind == 1 {
			c.Replace = append(c.Replace, a)
		} else {
			c.Update = append(c.Update, a)
		}
	}
	return c
}

// Shapes loads testdata/shapes.yang.
func Shapes(t *testing.T) *schema.Model {
	model, err := schema.Load(schema.Source{Dirs: []string{"testdata"}})
	require.NoError(t, err)
	return model
}

// Perform applies a change to a tree.
func Perform(t require.TestingT, model *schema.Model, config *tree.Tree, c change.Change) {
	plan, err := tree.Compile(model, c)
	require.NoError(t, err)
	_, err = config.Apply(plan)
	require.NoError(t, err)
}

func TestOneChangeDoesWhatTheWritesDoInSequence(t *testing.T) {
	model := Shapes(t)
	rapid.Check(t, func(t *rapid.T) {
		snapshot := tree.New(model)
		for _, c := range rapid.SliceOfN(rapid.Custom(RandomWrite), 0, 6).Draw(t, "snapshot") {
			Perform(t, model, snapshot, c)
		}
		before := snapshot.Leaves(leaf.Root)
		sequence, _ := tree.FromLeaves(model, before)
		var writes []*change.Change
		for _, c := range rapid.SliceOfN(rapid.Custom(RandomWrite), 1, 8).Draw(t, "writes") {
			Perform(t, model, sequence, c)
			writes = append(writes, &c)
		}
		squashed, err := squash(model, snapshot, writes)
		require.NoError(t, err)
		require.Equal(t, before, snapshot.Leaves(leaf.Root), "the lent tree is given back as it was")
		Perform(t, model, snapshot, squashed)
		require.Equal(t, sequence.Leaves(leaf.Root), snapshot.Leaves(leaf.Root))
	})
}

package tree

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// corpus is a model, with a valid configuration for random changes to start from.
type corpus struct {
	name   string
	source func(testing.TB) schema.Source
	start  func(testing.TB, *schema.Model) *Tree
	// extras are valid additions that bring rules within reach which random changes seldom meet.
	extras []string
}

var (
	ownCorpus = corpus{"own models", func(testing.TB) schema.Source { return ownSource() }, ownTree, []string{
		`update /net/port[name=xa]/medium "radio"`,
		`update /net/backup/delay 1`,
		`update /net {"mode": "routed", "routing": {"id": 1, "area": [1]}, "tunnel": {"key": [{"id": 1}, {"id": 2}]}}`,
		`update /net {"server": {"tls": {"certificate": "a", "strict": true}}, "timer": {"alarm": [null]}}`,
		`update /net/uplink {"watch": "/test-rules:net/timer/interval", "power": 1, "choice": "a"}`,
	}}
	openConfigCorpus = corpus{"OpenConfig", openConfigSource, openConfigTree, nil}
)

func (c corpus) generator(tb testing.TB, seed uint64) *generator {
	source := c.source(tb)
	return newGenerator(tb, seed, c.start(tb, load(tb, source)), source)
}

// restart takes the generator back to the start, with one of the extras or none.
func (c corpus) restart(tb testing.TB, g *generator) {
	g.tree = c.start(tb, g.tree.model)
	if i := g.IntN(len(c.extras) + 1); i < len(c.extras) {
		apply(tb, g.tree, script(c.extras[i]))
		require.NoError(tb, g.tree.Validate())
	}
}

func TestIncrementalValidationAgreesWithTheWholeTree(t *testing.T) {
	for _, test := range []struct {
		corpus
		changes int
	}{{ownCorpus, 8000}, {openConfigCorpus, 400}} {
		t.Run(test.name, func(t *testing.T) {
			g, refused := test.generator(t, 1), 0
			for i := range test.changes {
				if i%150 == 0 {
					test.restart(t, g)
				}
				if !checkChange(t, g) {
					refused++
				}
			}
			require.InDelta(t, 0.4, float64(refused)/float64(test.changes), 0.3, "both verdicts must be common")
		})
	}
}

// checkChange compares the ways to judge and to make one random change. It keeps a change that is valid, and
// sometimes one that is not, so that later ones meet violations which they did not introduce.
func checkChange(t *testing.T, g *generator) (valid bool) {
	tree := g.tree
	plan, c := g.plan()
	story := describe(func() string {
		text, _ := json.Marshal(c)
		return fmt.Sprintf("%s\n%s", text, configuration(t, tree))
	})
	leaves, old := tree.Leaves(leaf.Root), tree.violations()
	introduced := func() []violation {
		inherited := slices.DeleteFunc(slices.Clone(old), func(v violation) bool {
			top := leaf.Path("/" + strings.FieldsFunc(v.path+"/-", func(r rune) bool { return r == '/' || r == '[' })[0])
			return len(tree.Leaves(top)) > 0 && !slices.ContainsFunc(leaves, func(l leaf.Leaf) bool { return top.Contains(l.Path) })
		})
		return without(tree.violations(), inherited)
	}

	e, err := tree.run(plan)
	require.NoError(t, err)
	after, whole := tree.Leaves(leaf.Root), introduced()
	require.Equal(t, len(after), tree.Len(), story)
	incremental, diff := e.judge(), e.diff()
	same(t, whole, incremental, story)
	same(t, leaves, tree.Leaves(leaf.Root), story)
	same(t, leaf.Compare(leaves, after), diff, story)

	// Half of a diff stands for a revert that meets later changes: it can break what no operation can.
	part := slices.DeleteFunc(slices.Clone(diff), func(leaf.Edit) bool { return g.chance(50) })
	for _, d := range []leaf.Diff{diff, part} {
		e = &editor{tree: tree, recording: true}
		require.Empty(t, e.patch(d), story)
		same(t, d.Apply(leaves), tree.Leaves(leaf.Root), story)
		same(t, introduced(), e.judge(), story)
	}
	require.Equal(t, len(leaves), tree.Len(), story)

	if len(whole) == 0 || g.chance(3) {
		require.Empty(t, tree.Patch(diff))
	}
	return len(whole) == 0
}

// describe is a message that is only worded when a test fails.
type describe func() string

func (d describe) String() string { return d() }

func same[S ~[]E, E comparable](t *testing.T, want, got S, story describe) {
	t.Helper()
	if !slices.Equal(want, got) {
		require.Equal(t, want, got, story)
	}
}

package tree

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func TestOperations(t *testing.T) {
	model := load(t, ownSource())
	const rungs = `update /checks/rung [{"id": 2}, {"id": 1}]`
	for _, test := range []struct{ name, before, change, at, want string }{
		{"a path creates its keys", `update /net/limit 1`, `update /net/port[name=a]/slot 1`, "/net/port", `[{"name":"a","slot":1}]`},
		{"an update merges deeply", `update /net/client {"port": 3, "tls": {"certificate": "c"}}`, `update /net {"client": {"port": 4}}`, "/net/client", `{"port":4,"tls":{"certificate":"c"}}`},
		{"a replace removes what it omits", `update /net/port[name=a] {"slot": 1, "speed": 2}`, `replace /net/port[name=a] {"speed": 3}`, "/net/port", `[{"name":"a","speed":3}]`},
		{"an update replaces a leaf-list", `update /types/numbers [1, 2]`, `update /types/numbers [3]`, "/types", `{"numbers":[3]}`},
		{"an empty leaf-list is none", `update /types/numbers [1]`, `update /types/numbers []`, "/", ``},
		{"deletes run first", `update /net/limit 1`, "update /net/limit 2\ndelete /net", "/net", `{"limit":2}`},
		{"the later update wins", `update /net/limit 1`, "update /net/limit 2\nupdate /net/limit 3", "/net", `{"limit":3}`},
		{"a delete accepts absent data", `update /net/limit 1`, `delete /net/port[name=a]/slot`, "/net", `{"limit":1}`},
		{"a delete of the root", `update /net/limit 1`, `delete /`, "/", ``},
		{"a wildcard spares keys", `update /net/port[name=a]/slot 1`, `delete /net/port/*`, "/net/port", `[{"name":"a"}]`},
		{"a partial key", `update /net/route [{"table": "a", "metric": 1}, {"table": "b", "metric": 1}]`, `delete /net/route[table=a]`, "/net/route", `[{"table":"b","metric":1}]`},
		{"presence outlives its content", `update /net/tunnel/gre [null]`, `delete /net/tunnel/gre`, "/net", `{"tunnel":{}}`},
		{"an empty container creates nothing", `update /net/limit 1`, `update /net/port[name=a]/lane {}`, "/net", `{"limit":1}`},
		{"a case displaces the others", `update /net/tunnel {"udp-port": 1, "fixed": 2}`, `update /net/tunnel/gre [null]`, "/net/tunnel", `{"gre":[null]}`},
		{"a nested case keeps the outer one", `update /net/tunnel {"udp-port": 1, "fixed": 2}`, `update /net/tunnel/random/seed 3`, "/net/tunnel", `{"udp-port":1,"random":{"seed":3}}`},
		{"a new entry goes last", rungs, `update /checks/rung [{"id": 0}, {"id": 1}, {"id": 2}]`, "/checks/rung", `[{"id":2},{"id":1},{"id":0}]`},
		{"a replaced entry keeps its place", rungs, `replace /checks/rung[id=2] {"height": 1}`, "/checks/rung", `[{"id":2,"height":1},{"id":1}]`},
		{"a replaced list takes the new order", rungs, `replace /checks/rung [{"id": 1}, {"id": 3}, {"id": 2}]`, "/checks/rung", `[{"id":1},{"id":3},{"id":2}]`},
		{"the order goes with the last entry", rungs, `delete /checks/rung[id=*]`, "/", ``},
	} {
		t.Run(test.name, func(t *testing.T) {
			tree := New(model)
			apply(t, tree, script(test.before))
			apply(t, tree, script(test.change))
			assert.Equal(t, test.want, matchedJSON(t, tree, test.at, View{}))
		})
	}
}

func matchedJSON(t *testing.T, tree *Tree, at string, view View) string {
	var parts []string
	for _, m := range find(t, tree, at, view) {
		parts = append(parts, string(m.JSON(JSON)))
	}
	return strings.Join(parts, " ")
}

func TestFlatForm(t *testing.T) {
	model := load(t, ownSource())
	tree := New(model)
	apply(t, tree, script("update /net/tunnel/gre true\n"+`update /checks/rung [{"id": 2}, {"id": "01"}]`))
	leaves := tree.Leaves(leaf.Root)
	require.Equal(t, []string{
		`/checks/rung ["[id=2]","[id=1]"]`, `/checks/rung[id=1]/id 1`, `/checks/rung[id=2]/id 2`, `/net/tunnel {}`, `/net/tunnel/gre [null]`,
	}, lines(leaves))
	assert.Equal(t, leaves[:3], tree.Leaves("/checks/rung"))
	assert.Equal(t, leaves, find(t, tree, "/", View{})[0].Leaves())

	bad := []leaf.Leaf{
		{Path: "/gone", Value: "1"}, {Path: "/net/limit", Value: "[3]"}, {Path: "/net/uptime", Value: "1"}, {Path: "/net", Value: "{}"},
		{Path: "/checks/rung[id=3]/id", Value: "4"}, {Path: "/checks/rung[id=03]/height", Value: "4"}, {Path: "/checks/rung[id=1]", Value: "[]"},
	}
	again, misfits := FromLeaves(model, append(bad, leaves...))
	require.Len(t, misfits, len(bad))
	for i, misfit := range misfits {
		assert.ErrorContains(t, misfit, string(bad[i].Path)+": ")
	}
	assert.Equal(t, leaves, again.Leaves(leaf.Root))
	assert.Equal(t, len(leaves), again.Len())
}

func TestCompileRefuses(t *testing.T) {
	model := load(t, ownSource())
	for _, test := range []struct {
		change string
		kind   failure.Kind
		want   string
	}{
		{`update /net {"limti": 1}`, failure.NotFound, `/net: the model has no "limti" here (did you mean "limit"?)`},
		{`delete /net/limti`, failure.NotFound, `/net/limti: the model has no "limti"`},
		{`update /net {"port": [{"name": "a", "slot": 300}]}`, failure.Invalid, `/net/port[name=a]/slot: 300 is outside 0..255`},
		{`update /net/port[name=a] {"name": "b"}`, failure.Invalid, `/net/port[name=a]/name: "b" contradicts the key "a" in the path`},
		{`update /net/port[name=a]/name "b"`, failure.Invalid, `"b" contradicts the key "a"`},
		{`update /net/port [{"slot": 1}]`, failure.Invalid, `an entry of port needs its key "name"`},
		{`update /net/port {"name": "a"}`, failure.Invalid, `expected an array of entries, or the keys of one entry in the path`},
		{`update /checks/rung [{"id": 1}, {"id": "01"}]`, failure.Invalid, `/checks/rung[id=1]: it is given twice`},
		{`update /net {"limit": 1, "test-rules:limit": 2}`, failure.Invalid, `/net/limit: it is given twice`},
		{`update /net/timer {"interval": 1, "hour": 2}`, failure.Invalid, `in another case of choice schedule`},
		{`update /net/uptime 1`, failure.Invalid, `it is state`},
		{`delete /net/uptime`, failure.Invalid, `it is state`},
		{`delete /net/port[name=a]/name`, failure.Invalid, `a key cannot be deleted alone`},
		{`replace /net/port[name=a] {}`, failure.Invalid, `cannot be replaced with {}`},
		{`replace /net/limit`, failure.Invalid, `/net/limit: the value is missing`},
		{"update /net/port[name=\x1b]/slot 1", failure.Invalid, `"/net/port[name=\x1b]/slot": key name:`},
		{`update /types/extra ` + strings.Repeat("[", 200), failure.OverLimit, `nested more than 128 deep`},
		{`update /net/port[name=a]/test-vendor:slot 1` + "\ndelete /net" + strings.Repeat("/a", 200), failure.OverLimit, `nested more than 128 deep`},
	} {
		_, err := Compile(model, script(test.change))
		assert.ErrorContains(t, err, test.want)
		assert.True(t, test.kind.Is(err), test.change)
	}
}

func TestLongPathsAreRefused(t *testing.T) {
	model := load(t, openConfigSource(t))
	name := strings.Repeat("x", leaf.MaxPathLength)
	for _, text := range []string{
		`update /interfaces/interface[name=` + name + `]/config/mtu 1`, `update /interfaces/interface [{"name": "` + name + `"}]`,
		`delete /interfaces/interface[name=` + name + `]`,
	} {
		_, err := Compile(model, script(text))
		require.True(t, failure.OverLimit.Is(err))
		assert.Less(t, len(err.Error()), 300)
	}
}

func TestErrorsComeTogetherUpToALimit(t *testing.T) {
	var c change.Change
	for i := range schema.MaxProblems + 5 {
		c.Update = append(c.Update, change.Assignment{Path: fmt.Sprintf("/checks/rung[id=%d]/height", i), Value: []byte("-1")})
	}
	_, err := Compile(load(t, ownSource()), c)
	require.ErrorContains(t, err, "-1 is outside 0..255\nand 5 more")
	assert.Equal(t, schema.MaxProblems, strings.Count(err.Error(), "\n"))
}

func TestPlanScopesAndLeaves(t *testing.T) {
	plan := compile(t, load(t, ownSource()), script(`
		delete /net/port[name=*]/slot
		replace /test-rules:net/client {"port": 3}
		update /checks/rung[id=01]/height 1
		update /checks/rung[id=2] {}
		update /types {"u8": 1, "numbers": []}`))
	assert.Equal(t, []leaf.Path{
		"/checks/rung[id=1]/height", "/checks/rung[id=2]", "/net/client", "/net/port", "/types/numbers", "/types/u8",
	}, plan.Scopes())
	assert.Equal(t, 3, plan.Leaves())
}

// FuzzCompile checks that any operation that compiles can be tried without trace, and leaves a tree that reads back.
func FuzzCompile(f *testing.F) {
	f.Add("/net/port[name=c]", `{"medium": "radio", "antenna": {"gain": 2}, "tag": [1]}`)
	f.Add("/", `{"net": {"tunnel": {"key": [{"id": 1}]}, "uplink": {"watch": "/test-rules:net/limit"}}}`)
	f.Add("/net/route", `[{"table": "c", "metric": 1e1}]`)
	f.Add("/.../route[table=*]/*", `{"net": {"port": {"counters": {"event": [{"text": 1}]}}}}`)
	model := load(f, ownSource())
	leaves := ownTree(f, model).Leaves(leaf.Root)
	f.Fuzz(func(t *testing.T, at, value string) {
		operation := change.Assignments{{Path: at, Value: []byte(value)}}
		for _, c := range []change.Change{{Update: operation}, {Replace: operation}, {Delete: []string{at}}} {
			plan, err := Compile(model, c)
			if err != nil {
				continue
			}
			tree, _ := FromLeaves(model, leaves)
			_, refusal := tree.Try(plan)
			require.Equal(t, leaves, tree.Leaves(leaf.Root))
			_, err = tree.Apply(plan)
			require.NoError(t, err)
			back, err := fromJSON(model, configuration(t, tree))
			require.Equal(t, refusal == nil, err == nil, "%v, %v", refusal, err)
			require.Equal(t, tree.Leaves(leaf.Root), back.Leaves(leaf.Root))
		}
		if p, err := path.Parse(at); err == nil {
			tree := New(model)
			tree.Absorb(p, []byte(value), len(value)%2 == 0)
			require.True(t, json.Valid(configuration(t, tree)))
		}
	})
}

package tree

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

func TestFind(t *testing.T) {
	tree := ownTree(t, load(t, ownSource()))
	defaults := View{Defaults: true}
	for _, test := range []struct {
		pattern string
		view    View
		want    string
	}{
		{"/net/port[name=a]/slot", View{}, `1`},
		{"/net/port/slot", View{}, `1 2`},
		{"/.../height", View{}, `1 2`},
		{"/checks/rung", View{}, `[{"id":2,"height":1},{"id":1,"height":2}]`},
		{"/checks/rung[id=*]", View{}, `{"id":2,"height":1} {"id":1,"height":2}`},
		{"/net/route[metric=1]/table", View{}, `"a"`},
		{"/net/port[name=c]/lane", defaults, ``},
		{"/net/limit", View{}, ``},
		{"/net/limit", defaults, `100`},
		{"/net/timer", defaults, `{"interval":2,"jitter":1}`},
		{"/net/port/gauge", defaults, `2`},
		{"/net/routing", defaults, ``},
		{"/net/client", defaults, ``},
		{"/net", View{Depth: 1}, `{}`},
		{"/net", View{Defaults: true, Depth: 1}, `{"mode":"plain","limit":100}`},
		{"/checks", View{Depth: 2}, `{"total":100,"rung":[{"id":2,"height":1},{"id":1,"height":2}]}`},
	} {
		assert.Equal(t, test.want, matchedJSON(t, tree, test.pattern, test.view), test)
	}
	assert.Equal(t, "/net/port[name=b]/peer", find(t, tree, "/net/*/peer", View{})[0].Path().String())
}

func TestEncodings(t *testing.T) {
	tree := New(load(t, ownSource()))
	apply(t, tree, script(`update /net/port[name=a]/antenna/gain 2`))
	m := find(t, tree, "/net", View{})[0]
	apply(t, tree, script(`delete /`))
	assert.Equal(t, `{"port":[{"name":"a","antenna":{"gain":2}}]}`, string(m.JSON(JSON)))
	assert.Equal(t, `{"test-rules:port":[{"name":"a","test-vendor:antenna":{"gain":2}}]}`, string(m.JSON(JSONIETF)))
	assert.Equal(t, `{"test-rules:port":[{"test-rules:name":"a","test-vendor:antenna":{"test-vendor:gain":2}}]}`, string(m.JSON(JSONQualified)))
}

func TestAbsorb(t *testing.T) {
	model := load(t, ownSource())
	const port = `{"net":{"port":[{"name":"a","slot":1}]}}`
	const counted = `{"slot": 1, "counters": {"in": 5, "event": [{"text": "y"}, {"text": "x"}]}}`
	for _, test := range []struct {
		path, value string
		state       bool
		skipped     int
		want        string
	}{
		{"/test-rules:net/port[name=a]", `{"slot": 1, "speed": [-1], "colour": 2}`, false, 2, port},
		{"/test-rules:net/port[name=a]", `{"slot": 1, "speed": -1, "colour": 2}`, false, 1, `{"net":{"port":[{"name":"a","slot":1,"speed":-1}]}}`},
		{"/net/port[name=a]", `{"test-rules:port": [{"name": "b"}, {"name": "a", "slot": 1}]}`, false, 0, port},
		{"/net/port", `{"name": "a", "slot": 1}`, false, 0, port},
		{"/net/port", `[{"slot": 2}, {"name": "a", "slot": 1}]`, false, 1, port},
		{"/net/port[name=a]/slot", `{"slot": "1"}`, false, 0, port},
		{"/net", port, false, 0, port},
		{"/net/port[name=a]", counted, false, 0, port},
		{"/net/port[name=a]", counted, true, 0, `{"net":{"port":[{"name":"a","slot":1,"counters":{"in":"5","event":[{"text":"y"},{"text":"x"}]}}]}}`},
		{"/net/port[name=a]/counters/in", `5`, false, 0, ``},
		{"/net/port[name=a]", `{}`, false, 0, ``},
		{"/net/limit", ``, false, 0, ``},
		{"/net/limit", `{`, false, 1, ``},
		{"/other", `1`, false, 1, ``},
	} {
		tree := New(model)
		assert.Equal(t, test.skipped, tree.Absorb(parsePath(t, test.path), []byte(test.value), test.state), test)
		assert.Equal(t, test.want, matchedJSON(t, tree, "/", View{}), test)
	}
}

func TestAbsorbKeepsTheOrderOfArrival(t *testing.T) {
	tree := New(load(t, ownSource()))
	for _, id := range []string{"3", "1", "2", "3"} {
		require.Zero(t, tree.Absorb(parsePath(t, "/checks/rung[id="+id+"]/height"), []byte("1"), false))
	}
	assert.Equal(t, leaf.Value(`["[id=3]","[id=1]","[id=2]"]`), tree.Leaves("/checks/rung")[0].Value)
}

func TestAbsorbDropsOpenConfigEntriesThatOnlyHaveState(t *testing.T) {
	tree := New(load(t, openConfigSource(t)))
	require.Zero(t, tree.Absorb(parsePath(t, "/interfaces"), []byte(`{"interface": [{"name": "a", "state": {"name": "a"}}]}`), false))
	require.Zero(t, tree.Absorb(parsePath(t, "/interfaces/interface[name=b]/name"), []byte(`"b"`), false))
	assert.Zero(t, tree.Len())
}

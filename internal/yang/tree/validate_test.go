package tree

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
)

func TestViolationsNameThePathTheValueAndTheRule(t *testing.T) {
	tree := ownTree(t, load(t, ownSource()))
	for text, want := range map[string]string{
		`update /net/limit 9`: `/net/port[name=a]/speed: 10 breaks must ". <= ../../limit": too fast` + "\n" +
			`if the device accepts this, give its model "skip_constraints: [/net/port/speed]" or "constraints: warn"`,
		`update /net/routing/id 1`: `/net/routing: it may only be set when "../mode = 'routed'"` + "\n" +
			`/net/routing/area: it has fewer than min-elements 1 (it has 0)`,
		`update /net/port[name=b]/medium "coax"`: `/net/port[name=b]/shield: this mandatory leaf is missing`,
		`update /net/port[name=b]/tag [3, 4, 5]`: `/net/port[name=b]/tag: it has more than max-elements 2 (it has 3)`,
		`update /net/port[name=b]/slot 1`: `/net/port[name=a]: slot 1 with number 1 must be unique, but is also in port[name=b]` + "\n" +
			`/net/port[name=b]: slot 1 with number 1 must be unique, but is also in port[name=a]`,
		`delete /net/port[name=b]`:                         `/net/uplink/ports: it refers to "b", which is not a value of /net/port/name`,
		`update /net/uplink/metric 2`:                      `/net/uplink/metric: it refers to 2, which is not a value of /net/route/metric`,
		`update /net/uplink/watch "/test-rules:site/main"`: `/net/uplink/watch: it refers to "/test-rules:site/main", which does not exist`,
		`update /net/tunnel {}`:                            `/net/tunnel: the mandatory choice transport needs one of gre, udp-port, checksum, fixed, random, key, vxlan`,
	} {
		_, err := tree.Try(compile(t, tree.model, script(text)))
		assert.EqualError(t, err, want)
		assert.True(t, failure.Invalid.Is(err))
	}
}

func TestAWhenThatBecomesFalseRefusesTheChange(t *testing.T) {
	tree := ownTree(t, load(t, ownSource()))
	apply(t, tree, script(`update /net/port[name=b]/optics/power 3`))
	const swap = `update /net/port[name=b]/medium "copper"`
	_, err := tree.Try(compile(t, tree.model, script(swap)))
	require.EqualError(t, err, `/net/port[name=b]/optics: it may only be set when "../medium = 't:fibre'"`)
	_, err = tree.Try(compile(t, tree.model, script(swap+"\ndelete /net/port[name=b]/optics")))
	require.NoError(t, err)
}

func TestOnlyNewViolationsCount(t *testing.T) {
	tree := New(load(t, ownSource()))
	apply(t, tree, script(`update /net/port[name=a]/peer "gone"`))
	require.Error(t, tree.Validate())
	_, err := tree.Try(compile(t, tree.model, script(`replace /net/port[name=a] {"peer": "gone", "slot": 1}`)))
	require.NoError(t, err)
	_, err = tree.Try(compile(t, tree.model, script(`update /net/port[name=a]/peer "lost"`)))
	require.EqualError(t, err, `/net/port[name=a]/peer: it refers to "lost", which is not a value of /net/port/name`)
}

func TestCheckRefusesWhatNoOperationCouldMake(t *testing.T) {
	tree := ownTree(t, load(t, ownSource()))
	before := tree.Leaves(leaf.Root)
	for want, diff := range map[string]leaf.Diff{
		"/checks/rung[id=9]: this entry has content, but lacks its key id":  {{Path: "/checks/rung[id=9]/height", New: "9"}},
		"/net/tunnel: this presence container is absent, yet has content":   {{Path: "/net/tunnel/gre", New: "[null]"}},
		"/net/timer: choice schedule has both case periodic and case daily": {{Path: "/net/timer/hour", New: "1"}, {Path: "/net/timer/interval", New: "1"}},
		"/net/mode: 1 is not one of plain, routed":                          {{Path: "/net/limit", New: "50"}, {Path: "/net/mode", New: "1"}},
	} {
		assert.EqualError(t, tree.Check(diff), want)
		assert.Equal(t, before, tree.Leaves(leaf.Root))
	}
}

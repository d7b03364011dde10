package tree

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func TestUnknownDataIsNotHeldAgainstAChange(t *testing.T) {
	const model = `
		list port { key name; leaf name { type leafref { path ../config/name; } }
			container config { leaf name { type string; } leaf up { type boolean; } } leaf-list unit { type int8; } }
		leaf by-key { type leafref { path /port/name; } }
		leaf by-mirror { type leafref { path /port/config/name; } }
		container via { leaf port { type string; } leaf unit { type leafref { path "/port[name = current()/../port]/unit"; } } }
		leaf live { type string; must "/port[name = current()]/config/up = 'true'"; }
		leaf crowd { type int8; must "count(/port) >= ."; }
		leaf gated { type int8; when "/box/mode = 'on'"; }
		leaf small { type int8; must ". < 5"; }
		container box { presence on; leaf mode { type string; mandatory true; } leaf note { type string; } }
		container pool { presence on; list host { key id; min-elements 1; leaf id { type int8; } } }
		container link { presence on; choice kind { mandatory true; leaf a { type int8; } leaf b { type int8; } } }`
	const mgmt = "/port[name=mgmt0]"
	for _, test := range []struct {
		unknown, change string
		passes          bool
	}{
		{mgmt, `/by-key "mgmt0"`, true}, {mgmt, `/by-key "eth9"`, false},
		{mgmt, `/by-mirror "mgmt0"`, true}, {mgmt, `/by-mirror "eth9"`, false},
		{"/port", `/by-key "eth9"`, true}, {"/port/unit", `/by-key "eth9"`, false},
		{"/port[name=eth0]/config", `/by-mirror "eth9"`, false},
		{mgmt, `/via {"port": "mgmt0", "unit": 1}`, true}, {mgmt, `/via {"port": "eth0", "unit": 1}`, false},
		{"/via/port", `/via/unit 1`, true},
		{mgmt, `/live "mgmt0"`, true}, {mgmt, `/live "eth0"`, false}, {"/.../up", `/live "eth0"`, true},
		{mgmt, `/crowd 2`, true}, {"/port/unit", `/crowd 2`, false},
		{"/box", `/gated 1`, true}, {mgmt, `/gated 1`, false}, {mgmt, `/small 9`, false},
		{"/box/mode", `/box {}`, true}, {"/box/note", `/box {}`, false},
		{"/pool/host[id=1]", `/pool {}`, true}, {"/link/a", `/link {}`, true}, {mgmt, `/link {}`, false},
	} {
		tree := treeOf(t, model)
		apply(t, tree, script(`update /port[name=eth0]/config/name "eth0"`))
		plan := compile(t, tree.model, script("update "+test.change))
		_, err := tree.Try(plan)
		require.Error(t, err, test)

		pattern, err := tree.model.Pattern(parsePath(t, test.unknown))
		require.NoError(t, err)
		tree.Unknown([]schema.Pattern{pattern})
		_, err = tree.Try(plan)
		assert.Equal(t, test.passes, err == nil, "%v: %v", test, err)
		_, err = tree.Apply(plan)
		require.NoError(t, err)
		assert.Equal(t, test.passes, tree.Validate() == nil, test)
	}
}

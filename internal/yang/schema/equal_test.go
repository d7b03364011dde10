package schema_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func TestEqualKnowsOtherSpellings(t *testing.T) {
	model := load(t, schema.Source{FS: folder(map[string]string{"m": `
		identity kind; identity fast { base kind; } identity slow { base kind; }
		typedef vlan-range { type string; }
		leaf-list trunk { type union { type uint16; type vlan-range; } }
		leaf allowed-vlans { type string; }
		leaf mode { type union { type string; type identityref { base kind; } } }
		leaf-list modes { type union { type string; type identityref { base kind; } } }
		leaf-list steps { ordered-by user; type string; }
		leaf note { type string; }`})})
	for _, test := range []struct {
		at   string
		a, b leaf.Value
		want bool
	}{
		{"/trunk", `[10,11,12,20]`, `[20,"10..12"]`, true},
		{"/trunk", `["1..5","4..9"]`, `["1..9"]`, true},
		{"/trunk", `[10,12]`, `["10..12"]`, false},
		{"/trunk", `[10]`, leaf.Absent, false},
		{"/trunk", leaf.Absent, leaf.Absent, true},
		{"/allowed-vlans", `"1,2,3,7"`, `"1-3,7"`, true},
		{"/allowed-vlans", `"all"`, `"none"`, false},
		{"/mode", `"fast"`, `"m:fast"`, true},
		{"/mode", `"fast"`, `"m:slow"`, false},
		{"/mode", `"other"`, `"m:other"`, false},
		{"/modes", `["fast","slow"]`, `["m:slow","fast"]`, true},
		{"/steps", `["a","b"]`, `["b","a"]`, false},
		{"/note", `"1,2"`, `"1-2"`, false},
	} {
		assert.Equal(t, test.want, node(t, model, test.at).Equal(test.a, test.b), test)
		assert.Equal(t, test.want, node(t, model, test.at).Equal(test.b, test.a), test)
	}
}

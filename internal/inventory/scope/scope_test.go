package scope_test

import (
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/inventory/scope"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func model(t *testing.T, body string) *scope.Scope {
	text := `module m { yang-version 1.1; namespace "urn:m"; prefix m; ` + body + ` }`
	m, err := schema.Load(schema.Source{FS: fstest.MapFS{"m.yang": {Data: []byte(text)}}})
	require.NoError(t, err)
	return scope.Of(m)
}

const ports = `container ports { list port { key name; ordered-by user; leaf name { type string; } leaf mtu { type uint16; } } }`

func TestAScopeIsItsModelLessWhatIsIgnored(t *testing.T) {
	s := model(t, ports+` leaf up { type boolean; config false; }`).Ignoring([]string{"/ports/port[name=mgmt]", "/ports/port[name=e2]/*"})
	for p, want := range map[leaf.Path]bool{
		`/ports/port[name=a=\]/b]/mtu`: true, "/ports/port": true, "/ports/port[name=e2]/name": true,
		"/ports/port[name=e2]/mtu": false, "/ports/port[name=mgmt]/name": false, "/ports/port[id=1]/mtu": false, "/up": false, "/snmp": false,
	} {
		assert.Equal(t, want, s.Has(p), p)
	}
	assert.Equal(t, []leaf.Leaf{{Path: "/ports/port", Value: `["[name=e2]"]`}}, s.Leaves([]leaf.Leaf{{Path: "/ports/port", Value: `["[name=mgmt]","[name=e2]"]`}}))
}

func TestARecordedScopeIsReadWithoutItsModel(t *testing.T) {
	was, now := model(t, ports).Ignoring([]string{"/ports/port[name=mgmt]"}), model(t, ports+` leaf host { type string; }`)
	assert.Equal(t, "370bd7269691534e", was.ID().Outline, "stores hold outlines, so how they are made must not change")
	earlier, err := now.Earlier(was.ID(), was.Outline())
	require.NoError(t, err)
	assert.True(t, earlier.Has("/ports/port[name=e1]/mtu"))
	assert.False(t, earlier.Has("/ports/port[name=mgmt]/mtu"))
	assert.False(t, earlier.Has("/host"))
	assert.Equal(t, []string{"/host", "/ports/port[name=mgmt]"}, now.Beyond(was))
	assert.Empty(t, was.Beyond(now))
}

func TestTwoScopesCanDivideADevice(t *testing.T) {
	whole := model(t, ports+` leaf host { type string; }`)
	assert.Equal(t, leaf.Path("/host"), whole.Shares(whole.Ignoring([]string{"/ports"})))
	assert.Empty(t, whole.Ignoring([]string{"/host"}).Shares(whole.Ignoring([]string{"/ports"})))
}

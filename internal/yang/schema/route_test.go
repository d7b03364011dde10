package schema_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
)

func TestResolve(t *testing.T) {
	model := ownModel(t)
	for text, want := range map[string]string{
		"/":                                   "/",
		"/test-rules:net/test-rules:port":     "/net/port",
		"/net/route[table=a][metric=010]/via": "/net/route[metric=10][table=a]/via",
		"/net/port[test-rules:name=a]/test-vendor:antenna": "/net/port[name=a]/antenna",
		"/net/port[name=a]/test-vendor:slot":               "/net/port[name=a]/test-vendor:slot",
	} {
		got, _, err := model.Resolve(parse(t, text))
		assert.NoError(t, err)
		assert.Equal(t, want, got.String())
	}
	for _, test := range []struct {
		path string
		kind failure.Kind
		want string
	}{
		{"/net/limti", failure.NotFound, `the model has no "limti" here (did you mean "limit"?)`},
		{"/other:net", failure.NotFound, `the model has no "other:net" here (did you mean "test-rules:net"?)`},
		{"/net/limit/more", failure.NotFound, `the model has no "more" here`},
		{"/net/port/slot", failure.Invalid, `an entry of port needs its key "name"`},
		{"/net/route[table=a]", failure.Invalid, `an entry of route needs its key "metric"`},
		{"/net/port[id=a]", failure.Invalid, `"id" is not a key of port, which has: name`},
		{"/net[id=a]", failure.Invalid, `container net has no keys`},
		{"/checks/rung[id=300]", failure.Invalid, `key id: "300" is outside 0..255`},
		{"/net/port[name=*]", failure.Invalid, `key name: a wildcard cannot stand here; name one node`},
		{"/net/...", failure.Invalid, `a wildcard cannot stand here; name one node`},
	} {
		_, _, err := model.Resolve(parse(t, test.path))
		assert.EqualError(t, err, test.path+": "+test.want)
		assert.True(t, test.kind.Is(err), test.path)
	}
}

func TestPattern(t *testing.T) {
	model := ownModel(t)
	for _, test := range []struct {
		pattern           string
		prefix, hit, miss leaf.Path
	}{
		{"/net/port[name=a]", "/net/port[name=a]", "/net/port[name=a]/slot", "/net/port[name=b]/slot"},
		{"/net/port/slot", "/net/port", "/net/port[name=a]/slot", "/net/port[name=a]/speed"},
		{"/net/route", "/net/route", "/net/route", "/net/routing/id"},
		{"/net/route[metric=01][table=*]", "/net/route", "/net/route[metric=1][table=a]/via", "/net/route[metric=2][table=a]/via"},
		{"/net/*/port", "/net", "/net/client/port", "/net/port[name=a]/slot"},
		{"/.../number", "/", "/net/port[name=a]/lane/number", "/types/numbers"},
		{"/net/.../.../tls/...", "/net", "/net/server/tls", "/net/server/port"},
	} {
		pattern, err := model.Pattern(parse(t, test.pattern))
		require.NoError(t, err)
		assert.Equal(t, test.prefix, pattern.Prefix())
		assert.True(t, pattern.Matches(test.hit), test)
		assert.False(t, pattern.Matches(test.miss), test)
	}
	for text, want := range map[string]string{
		"/net/prot":                  `(did you mean "port"?)`,
		"/.../nothing":               "nothing in the model matches",
		strings.Repeat("/.../*", 64): "nothing in the model matches",
	} {
		_, err := model.Pattern(parse(t, text))
		assert.ErrorContains(t, err, want)
		assert.True(t, failure.NotFound.Is(err))
	}
}

package auth_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

func TestPatterns(t *testing.T) {
	for _, c := range []struct{ pattern, yes, no string }{
		{"leaf1", "leaf1", "leaf10 leaf Leaf1 *"},
		{"leaf*", "leaf leaf1 leaf/1", "xleaf * leaf=no leaf,spine"},
		{"*-ams", "a-ams -ams", "a-ams1 site=x-ams"},
		{"a*b*a", "aba axbxa abba", "ab a aab"},
		{"a*a", "aa aba", "a"},
		{"*", "leaf1 * role=leaf", ""},
	} {
		caller := auth.NewCaller("c", config.Role{ReadOnly: []string{c.pattern}})
		for name := range strings.FieldsSeq(c.yes) {
			assert.True(t, caller.CanRead(change.Target(name)), "%s %s", c.pattern, name)
			assert.False(t, caller.CanWrite(change.Target(name)), "%s %s", c.pattern, name)
		}
		for name := range strings.FieldsSeq(c.no) {
			assert.False(t, caller.CanRead(change.Target(name)), "%s %s", c.pattern, name)
		}
	}
}

func TestRequire(t *testing.T) {
	bob := auth.NewCaller("bob", config.Role{ReadOnly: []string{"spine*"}, ReadWrite: []string{"leaf*"}})
	assert.NoError(t, bob.Require(auth.Read, "spine1", "leaf1"))
	assert.NoError(t, bob.Require(auth.Write, "leaf1"))
	assert.EqualError(t, bob.Require(auth.Write, "leaf1", "spine1"), "bob may not change spine1: that needs read_write on it")
	assert.True(t, failure.Denied.Is(bob.Require(auth.Read, "edge1")))
	assert.True(t, failure.Denied.Is(bob.Require(auth.Admin, "leaf1")))
	assert.NoError(t, auth.From(auth.With(t.Context(), auth.System("drift"))).Require(auth.Admin))
	assert.Error(t, auth.System("drift").Require(0))
}

func TestAContextWithoutACallerIsDenied(t *testing.T) {
	for _, access := range []auth.Access{auth.Read, auth.Write, auth.Admin} {
		assert.True(t, failure.Denied.Is(auth.From(t.Context()).Require(access)))
		assert.True(t, failure.Denied.Is(auth.From(t.Context()).Require(access, "leaf1")))
	}
}

func TestCheckListen(t *testing.T) {
	for _, address := range []string{"127.0.0.1:9339", "127.8.8.8:0", "[::1]:9339", "localhost:9339"} {
		assert.NoError(t, auth.CheckListen(address, false, false))
	}
	for _, address := range []string{":9339", "0.0.0.0:9339", "[::]:9339", "192.0.2.1:9339", "localhost.example.net:9339"} {
		assert.ErrorContains(t, auth.CheckListen(address, false, false), "--allow-insecure")
		assert.NoError(t, auth.CheckListen(address, true, false))
		assert.NoError(t, auth.CheckListen(address, false, true))
	}
	assert.ErrorContains(t, auth.CheckListen("9339", true, true), "not HOST:PORT")
}

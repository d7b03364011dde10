package trace_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/protocol/trace"
)

func TestPreparation(t *testing.T) {
	const asked, release = "initialize 1 a,b; commit 1 a,b; prepare 1 a @1;", "release 1 a,b @1"
	for writes, want := range map[string]string{
		asked + "prepared 1 a @1;" + release:                                                "",
		asked + "prepared 1 a @1; lapse 1 a @1; prepare 1 a @1; prepared 1 a @1;" + release: "",
		"initialize 1 a; commit 1 a; release 1 a @1":                                        "",
		"initialize 1 a,b read-committed; commit 1 a,b;" + release:                          "",
		"initialize 1 a,b; commit 1 a,b;" + release:                                         "before this device has validated it",
		asked + release: "before this device has validated it",
		asked + "prepared 1 a @1; lapse 1 a @1;" + release: "before this device has validated it",
		asked + "decline 1 a @1;" + release:                "though this device refused it",
		asked + "prepared 1 b @1":                          "was not asked",
	} {
		var c trace.Checker
		require.Empty(t, feed(t, &c, connected))
		require.Empty(t, c.Check([]rules.Event{{Kind: rules.EventReady, Target: "a", Term: 1, Prepares: true}}))
		if violations := feed(t, &c, writes); want == "" {
			assert.Empty(t, violations, writes)
		} else if assert.NotEmpty(t, violations, writes) {
			assert.Contains(t, violations[0], want, writes)
		}
	}
}

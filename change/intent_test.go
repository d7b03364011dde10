package change_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
)

func TestAFaultyIntentIsRefusedWithItsLine(t *testing.T) {
	for file, want := range map[string]string{
		"intent:\nconfig: {a: {/x: 1}}":                     "f:1: intent: the name",
		"config: {a: {/x: 1}}":                              "f:1: intent: the name",
		"intent: a/b\nconfig: {a: {/x: 1}}":                 "f:1: intent: the name",
		"intent: a\nexclusive: [/x]":                        "f:1: intent a: it lists nothing under config",
		"intent: a\nconfig:\n  a: {/x: 1}\n  b:\n":          "f:4: intent a: it lists nothing under b",
		"intent: a\nconfig:\n  a:\n    /x: ${var.x}":        "f:4: intent a: a variable is written",
		"intent: a\nconfig:\n  a:\n    /x[k=${HOME}]/y: 1":  "f:4: intent a: a variable is written",
		"intent: a\npriority:\nconfig: {a: {/x: 1}}":        "f:2: priority: null is not a whole number",
		"intent: a\nconfig: {a: {/x: 1}}\nexclusive: ['']":  "f:3: intent a: a path is empty",
		"intent: a\nconfig: {a: {/x: 1}}\nprune: true":      "f:3: prune needs a source",
		"intent: a\nconfig: {a: {/x: 1}}\nexpect:":          "f:3: expect is empty",
		"intent: a\nconfig: {a: {/x: 1}}\ntargets:":         "f:3: targets is empty",
		"intent: a\nconfig: {a: {/x: 1}}\nchanges: {a: {}}": "either changes or intents",
		"delete_intents: a\nrelease_intents: a":             "intent a is given twice",
		"delete_intents: '*'":                               `the name "*"`,
	} {
		_, err := change.Parse("f", []byte(file))
		require.ErrorContains(t, err, want, file)
	}
}

func TestEachPartOfAnIntentRequestCountsForItsDigest(t *testing.T) {
	const intent = "intent: a\nconfig: {a: {/x: 1}}\n"
	seen := map[string]string{}
	for _, file := range []string{
		intent, intent + "priority: -1", intent + "exclusive: /x", intent + "source: s", intent + "source: s\nprune: true", intent + "targets: a",
		intent + "expect: 0123456789abcdef0123456789abcdef", "intent: a\nconfig: {a: {/x: 2}}", "delete_intents: a", "release_intents: a", "sync_intents: a",
		"changes: {a: {}}", "changes: {a: {add: {/x: 1}}}", "changes: {a: {remove: {/x: 1}}}",
	} {
		r, err := change.Parse("f", []byte(file))
		require.NoError(t, err, file)
		require.Empty(t, seen[r.Digest()], file)
		seen[r.Digest()] = file

		moved, err := change.Parse("g", []byte("# a comment\n"+file))
		require.NoError(t, err)
		text, err := json.Marshal(moved)
		require.NoError(t, err)
		require.NoError(t, json.Unmarshal(text, &moved))
		require.Equal(t, r.Digest(), moved.Digest(), file)
	}
}

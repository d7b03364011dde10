package service

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

func TestCensorHidesWholeNames(t *testing.T) {
	longest := strings.Repeat("é", config.MaxName/2)
	names := map[change.Target]bool{"leaf1": true, "spine1": true, "spine1.ams": true, "core 1": true, "bob's": true, "[x]": true, change.Target(longest): true}
	c := Censor{caller: auth.NewCaller("ann", config.Role{ReadOnly: []string{"leaf*"}}), exists: func(name change.Target) bool { return names[name] }}
	for text, want := range map[string]string{
		"spine1":                             "?",
		"leaf1 waits for spine1.":            "leaf1 waits for ?.",
		"spine1.ams, spine1.fra":             "?, ?.fra",
		"spine10 myspine1 spine1-b spine2":   "spine10 myspine1 spine1-b spine2",
		`"lockstep sync 'core 1'", core 1`:   `"lockstep sync ?", ?`,
		`"lockstep sync 'bob'\''s'"`:         `"lockstep sync ?"`,
		"([x]) a[x] \xff" + longest + "\xff": "(?) a[x] \xff?\xff",
	} {
		assert.Equal(t, strings.ReplaceAll(want, "?", "another target"), c.Text(text))
	}
}

package near_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/lockstep-config/lockstep/internal/failure/near"
)

func TestHint(t *testing.T) {
	names := slices.Values([]string{"mtu", "leaf2", "leaf1", "on_reject", "description"})
	for typed, meant := range map[string]string{
		"mut": "mtu", "MTU": "mtu", "on-reject": "on_reject", "descrpiton": "description", "leaf": "leaf1", "laef2": "leaf2",
	} {
		assert.Equal(t, ` (did you mean "`+meant+`"?)`, near.Hint(typed, names), typed)
	}
	for _, typed := range []string{"", "x", "spine1", strings.Repeat("leaf", 1<<16)} {
		assert.Empty(t, near.Hint(typed, names))
	}
}

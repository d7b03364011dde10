package failure_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/lockstep-config/lockstep/internal/failure"
)

func TestGroupShowsEachLineOnce(t *testing.T) {
	assert.Equal(t, []string{"a, b, c: /mtu: too large", "a: /name: too long", "c, d: the target is away", "e is held"}, failure.Group([]failure.OnTarget{
		{Target: "a", Text: "/mtu: too large\n/name: too long\n/mtu: too large\n"},
		{Target: "b", Text: "b: /mtu: too large"},
		{Target: "c", Text: "/mtu: too large\nc is away"},
		{Target: "d", Text: "d is away"},
		{Target: "e", Text: "e is held"},
	}))
}

package document_test

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/document"
)

func TestAFieldCanRefuseToBeEmpty(t *testing.T) {
	t.Setenv("BLANK", "")
	decode := func(text string) error {
		var into struct {
			Guard document.Node `yaml:"guard" empty:"fill it in"`
			Other string        `yaml:"other"`
		}
		root, err := document.Parse("f", []byte(text))
		require.NoError(t, err)
		return document.Decoder{Expand: func(s string) (string, error) { return os.ExpandEnv(s), nil }}.Decode(root, &into)
	}
	for _, value := range []string{"", "~", "''", "[ ]", "{}", "$BLANK"} {
		assert.EqualError(t, decode("other:\nguard: "+value), "f:2: guard is empty; fill it in", value)
	}
	for _, text := range []string{"other:", "guard: 0", "guard: [a]", "guard: {a: }"} {
		assert.NoError(t, decode(text), text)
	}
}

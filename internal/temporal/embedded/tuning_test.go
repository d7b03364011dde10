package embedded

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.temporal.io/server/common/dynamicconfig"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

func TestTheDeployedTuningIsTheEmbeddedOne(t *testing.T) {
	data, err := os.ReadFile(filepath.Join(sharedtest.Root(), "deploy", "temporal", "dynamicconfig.yaml"))
	require.NoError(t, err)
	file := dynamicconfig.LoadYamlFile(data)
	require.NoError(t, file.Err())
	require.Empty(t, file.Warnings)

	assert.Len(t, file.Map, len(sharedTuning()))
	for key := range sharedTuning() {
		if assert.Len(t, file.Map[key], 1, key) {
			assert.Equal(t, fmt.Sprint(dynamicConfig()[key]), fmt.Sprint(file.Map[key][0].Value), key)
		}
	}
}

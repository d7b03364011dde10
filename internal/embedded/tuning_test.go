package embedded

import (
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/server/common/dynamicconfig"

	"github.com/lockstep-config/lockstep/internal/sharedtest"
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

func TestOnlyUsefulIndexesAreKept(t *testing.T) {
	file := filepath.Join(t.TempDir(), "temporal.db")
	require.NoError(t, create(file, "stamp", map[string]enumspb.IndexedValueType{"Index": enumspb.INDEXED_VALUE_TYPE_INT}))
	db, err := sql.Open("sqlite", uri(file))
	require.NoError(t, err)
	defer db.Close()
	var names string
	require.NoError(t, db.QueryRow("SELECT group_concat(name, ' ' ORDER BY name) FROM pragma_index_list('executions_visibility') WHERE origin = 'c'").Scan(&names))
	assert.Regexp(t, `^by_int_0\d by_status by_temporal_namespace_division by_workflow_id by_workflow_type default_idx$`, names)
}

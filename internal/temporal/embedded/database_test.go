package embedded

import (
	"database/sql"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	enumspb "go.temporal.io/api/enums/v1"
)

func newDatabase(t *testing.T) (string, *sql.DB) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "temporal.db")
	require.NoError(t, create(file, "stamp", map[string]enumspb.IndexedValueType{"LogIndex": enumspb.INDEXED_VALUE_TYPE_INT}))
	db, err := sql.Open("sqlite", uri(file))
	require.NoError(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return file, db
}

func TestOnlyUsefulIndexesAreKept(t *testing.T) {
	_, db := newDatabase(t)
	var names string
	require.NoError(t, db.QueryRow("SELECT group_concat(name, ' ' ORDER BY name) FROM pragma_index_list('executions_visibility') WHERE origin = 'c'").Scan(&names))
	assert.Regexp(t, `^by_int_0\d by_status by_temporal_namespace_division by_workflow_id by_workflow_type default_idx$`, names)
}

func TestADatabaseThatTakesLongToCheckIsKept(t *testing.T) {
	file, db := newDatabase(t)
	// A costly constraint stands in for size. Only the last row breaks it, so a check that ran to the end would refuse the file.
	_, err := db.Exec(`PRAGMA ignore_check_constraints = on;
		CREATE TABLE slow (n CHECK (length(hex(zeroblob(n * 0 + 1000000))) > 0 AND n < 20000));
		WITH RECURSIVE count(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM count WHERE n < 20000) INSERT INTO slow SELECT n FROM count`)
	require.NoError(t, err)
	assert.NoError(t, inspect(t.Context(), file, "stamp"))
}

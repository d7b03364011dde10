package store_test

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

func TestABoundSyncOverrulesADoubtOnlyOnceItCommits(t *testing.T) {
	s := opened(t, filepath.Join(t.TempDir(), "lockstep.db"))
	require.NoError(t, s.Step(t.Context(), func(st *store.State) error {
		target, r := st.Target("a"), change.Request{Sync: []change.Target{"a"}, Expect: "reviewed"}
		target.Doubt, target.Differs = "moved", true
		i := rules.Initialize(st, rules.NewTransaction("sync", r), r.Sync, 1).Index
		assert.True(t, rules.Validate(st, i, []rules.Checked{{Target: "a"}}))
		assert.True(t, target.Differs)
		assert.True(t, rules.Commit(st, i))
		assert.False(t, target.Differs)
		assert.Equal(t, rules.DoubtOverruled, target.Doubt)
		return nil
	}))
}

package rules_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

func TestAnImportGivesWayToTheRollbackThatWouldEndItsWait(t *testing.T) {
	w, a := newWorld(faults{}), []change.Target{"a"}
	must(rules.Disconnect(w, w.devices[0].master, "away"))
	w.submit(request{targets: a})
	w.validate(1)
	rules.Commit(w, 1)
	w.submit(request{change.Request{Import: a}, a})
	w.submit(request{Request: change.Request{Rollback: 1}})
	require.Equal(t, []rules.Wait{{Target: "a", For: rules.ForApplyTurn, Behind: 1}}, rules.Waits(w, 2))
	require.False(t, rules.Runnable(w, 2))

	w.now = w.now.Add(time.Minute)
	require.True(t, rules.Runnable(w, 2))
	w.runToRest()
	require.Contains(t, w.Transaction(2).Failure.Text(), "cannot import a while transaction 1 is unfinished")
	require.Equal(t, change.Applied, w.Transaction(3).Status)
}

package candidate_test

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
	"github.com/lockstep-config/lockstep/internal/service/candidate"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/testkit/servicetest"
)

func TestASubtreeOverlapsWhatIsBeneathIt(t *testing.T) {
	r := start(t, servicetest.Options{})
	const eth1 = "/interfaces/interface[name=eth1/1]"
	inner := set("leaf1", eth1+"/config/description", "x")
	for _, above := range []string{"/", "/interfaces", "/interfaces/interface", "/interfaces/interface[name=*]/config/mtu", eth1} {
		for _, order := range [][2]changes{{inner, servicetest.Delete("leaf1", above)}, {servicetest.Delete("leaf1", above), inner}} {
			holder, waiter := r.begin(order[0]), r.begin()
			blocker, done := r.blocked(r.Admin, waiter, order[1])
			assert.Equal(t, holder, blocker.Candidate)
			require.NoError(t, r.service.Abort(r.Admin, holder))
			require.NoError(t, <-done)
			require.NoError(t, r.service.Abort(r.Admin, waiter))
		}
	}
	r.begin(inner)
	r.begin(servicetest.Delete("leaf1", "/interfaces/interface[name=eth1/10]"), servicetest.Delete("leaf2", "/"))
}

func TestACycleOfAnyLengthAbortsItsYoungest(t *testing.T) {
	r := start(t, servicetest.Options{})
	path := func(n int) string { return fmt.Sprintf("/interfaces/interface[name=eth%d]/config/description", n) }
	for _, length := range []int{2, 3, 12} {
		ids, done := make([]string, length), make([]<-chan error, length)
		for n := range ids {
			ids[n] = r.begin(set("leaf1", path(n), "own"))
		}
		// The youngest waits first, and the oldest closes the cycle.
		for n := length - 1; n >= 0; n-- {
			_, done[n] = r.blocked(r.Admin, ids[n], set("leaf1", path((n+1)%length), "next"))
		}
		fails(t, <-done[length-1], failure.Aborted, "deadlock: it waited for "+ids[0]+" of admin")
		for n := length - 2; n >= 0; n-- {
			require.NoError(t, <-done[n])
			require.NoError(t, r.service.Abort(r.Admin, ids[n]))
		}
	}
}

func TestAWaiterThatHasLeftClosesNoCycle(t *testing.T) {
	r := start(t, servicetest.Options{})
	older, younger := r.begin(set("leaf1", hostname, "a")), r.begin(set("leaf1", domain, "b"))
	ctx, leave := context.WithCancel(r.Admin)
	blocker, done := r.blocked(ctx, younger, set("leaf1", hostname, "b"))
	assert.Equal(t, candidate.Blocker{Candidate: older, Owner: "admin", Target: "leaf1", Path: hostname}, blocker)
	infos, err := r.service.List(r.Admin)
	require.NoError(t, err)
	assert.Equal(t, []candidate.Blocker{blocker}, infos[1].WaitingFor)

	leave()
	require.ErrorIs(t, <-done, context.Canceled)
	infos, err = r.service.List(r.Admin)
	require.NoError(t, err)
	assert.Empty(t, infos[1].WaitingFor)
	_, done = r.blocked(r.Admin, older, set("leaf1", domain, "a"))
	_, err = r.commit(younger)
	require.NoError(t, err)
	fails(t, <-done, failure.Aborted, "write conflict")
}

// leave edits a candidate's record into what time, or a node that died, would have left.
func (r rig) leave(id string, edit func(st store.Candidates, c *mvcc.Candidate)) {
	require.NoError(r.t, r.Store.StepCandidates(r.Admin, func(st store.Candidates) error {
		c := st.Candidate(id)
		edit(st, c)
		st.Save(c)
		return nil
	}))
}

func TestAWaiterWhoseNodeHasDiedClosesNoCycle(t *testing.T) {
	r := start(t, servicetest.Options{})
	older, younger := r.begin(set("leaf1", hostname, "a")), r.begin(set("leaf1", domain, "b"))
	r.leave(older, func(st store.Candidates, c *mvcc.Candidate) {
		blockers, err := mvcc.Acquire(st, c, mvcc.Claim{Call: "dead", Scopes: map[change.Target][]leaf.Path{"leaf1": {domain}}})
		assert.NoError(t, err)
		assert.Equal(t, blockers, c.WaitingFor(st.Now()))
		assert.Empty(t, c.WaitingFor(st.Now().Add(6*time.Second)))
	})
	_, done := r.blocked(r.Admin, younger, set("leaf1", hostname, "b"))
	require.NoError(t, r.service.Abort(r.Admin, older))
	require.NoError(t, <-done)
}

func TestACommitWhoseNodeHasDiedCanBeRepeatedOrLapses(t *testing.T) {
	r := start(t, servicetest.Options{})
	repeated, lapsed := r.begin(set("leaf1", hostname, "a")), r.begin(set("leaf1", domain, "b"))
	r.leave(repeated, func(st store.Candidates, c *mvcc.Candidate) { assert.NoError(t, mvcc.StartCommit(st, c, "begun")) })
	tx, err := r.commit(repeated)
	require.NoError(t, err)
	assert.Equal(t, "begun", tx.ID)

	r.leave(lapsed, func(st store.Candidates, c *mvcc.Candidate) {
		assert.NoError(t, mvcc.StartCommit(st, c, "lost"))
		c.Commit.Deadline = st.Now().Add(-time.Second)
	})
	require.NoError(t, r.service.Write(r.Admin, lapsed, set("leaf1", motd, "more"), nil))
}

func TestAnIdleCandidateFreesItsLocksWithoutTemporal(t *testing.T) {
	r := start(t, servicetest.Options{})
	r.TemporalAway.Store(true)
	idle := r.begin(set("leaf1", hostname, "a"))
	r.leave(idle, func(st store.Candidates, c *mvcc.Candidate) { c.Expires = st.Now().Add(30 * time.Minute) })
	_, err := r.service.Read(r.Admin, idle, "leaf1", hostname)
	require.NoError(t, err)
	infos, err := r.service.List(r.Admin)
	require.NoError(t, err)
	assert.WithinDuration(t, time.Now().Add(time.Hour), infos[0].Expires, 5*time.Minute, "a read restarts the idle time")

	_, done := r.blocked(r.Admin, r.begin(), set("leaf1", hostname, "b"))
	r.leave(idle, func(st store.Candidates, c *mvcc.Candidate) { c.Expires = st.Now() })
	require.NoError(t, <-done)
	_, err = r.commit(idle)
	fails(t, err, failure.Aborted, "expired after 1h0m0s")
}

func TestLocksAreHeldUntilTheTransactionIsDecided(t *testing.T) {
	r := start(t, servicetest.Options{})
	holder, waiter := r.begin(set("leaf1", hostname, "a")), r.begin()
	r.BeforeValidation.Lock()
	validate := sync.OnceFunc(r.BeforeValidation.Unlock)
	defer validate()
	tx, err := r.service.Commit(r.Admin, holder, change.Request{}, transaction.Options{})
	require.NoError(t, err)
	fails(t, r.service.Abort(r.Admin, holder), failure.Precondition, "is being committed")
	fails(t, r.service.Write(r.Admin, holder, set("leaf1", domain, "late"), nil), failure.Precondition, "is being committed")
	_, done := r.blocked(r.Admin, waiter, set("leaf1", hostname, "b"))
	validate()
	fails(t, <-done, failure.Aborted, fmt.Sprintf("transaction %d wrote %s", tx.Index, hostname))
}

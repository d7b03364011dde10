package candidate_test

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/candidate"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/testkit/servicetest"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

const (
	hostname = "/system/config/hostname"
	domain   = "/system/config/domain-name"
	banner   = "/system/config/login-banner"
	motd     = "/system/config/motd-banner"
)

type changes = map[change.Target]change.Change

func set(target change.Target, path, text string) changes {
	return servicetest.Set(target, path, `"`+text+`"`)
}

// rig is the service without a network API, and without Temporal.
type rig struct {
	*servicetest.Rig
	service *candidate.Service
	t       testing.TB
}

func start(t testing.TB, o servicetest.Options) rig {
	r := servicetest.Start(t, o)
	return rig{Rig: r, service: candidate.New(r.Core), t: t}
}

// shapes gives leaf1 the model with ordered lists and choices. Its device is away, so changes only commit.
func shapes(t *testing.T) rig {
	return start(t, servicetest.Options{Offline: "leaf1", Configure: func(c *config.Config) {
		c.Models["main"] = config.Model{Dirs: []string{"testdata"}}
	}})
}

// begin opens a candidate of the administrator's, with these writes.
func (r rig) begin(writes ...changes) string {
	r.t.Helper()
	info, err := r.service.Begin(r.Admin, "")
	require.NoError(r.t, err)
	for _, w := range writes {
		require.NoError(r.t, r.service.Write(r.Admin, info.ID, w, nil))
	}
	return info.ID
}

func (r rig) commit(id string) (rules.Transaction, error) {
	tx, err := r.service.Commit(r.Admin, id, change.Request{}, transaction.Options{Until: transaction.UntilCommitted})
	if err != nil {
		return tx, err
	}
	return r.Await(r.Admin, tx, transaction.UntilCommitted)
}

func (r rig) commitPlain(c changes) {
	r.t.Helper()
	_, err := r.Run(r.Admin, change.Request{Changes: c}, transaction.UntilCommitted)
	require.NoError(r.t, err)
}

func (r rig) committed(under leaf.Path) []leaf.Leaf {
	leaves, err := r.Store.Leaves(r.Admin, "leaf1", under, store.Latest)
	require.NoError(r.t, err)
	return leaves
}

// blocked starts a write, and returns once it waits.
func blocked[B any](t testing.TB, write func(waiting func(B)) error) (B, <-chan error) {
	t.Helper()
	blockers, done := make(chan B, 100), make(chan error, 1)
	go func() {
		defer close(blockers)
		done <- write(func(b B) { blockers <- b })
	}()
	blocker, waited := <-blockers
	if !waited {
		t.Fatalf("the write did not wait: %v", <-done)
	}
	return blocker, done
}

func (r rig) blocked(ctx context.Context, id string, c changes) (candidate.Blocker, <-chan error) {
	r.t.Helper()
	return blocked(r.t, func(waiting func(candidate.Blocker)) error { return r.service.Write(ctx, id, c, waiting) })
}

func fails(t testing.TB, err error, kind failure.Kind, text string) {
	t.Helper()
	require.ErrorContains(t, err, text)
	require.True(t, kind.Is(err), "%v is not %s", err, kind)
}

func TestACommitIsWhatReadShowed(t *testing.T) {
	r, model, round := shapes(t), candidate.Shapes(t), 0
	rapid.Check(t, func(t *rapid.T) {
		want, _ := tree.FromLeaves(model, r.committed(leaf.Root))
		id := r.begin()
		round++
		r.commitPlain(set("leaf1", "/elsewhere", fmt.Sprint(round)))
		for _, c := range rapid.SliceOfN(rapid.Custom(candidate.RandomWrite), 1, 4).Draw(t, "writes") {
			require.NoError(t, r.service.Write(r.Admin, id, changes{"leaf1": c}, nil))
			candidate.Perform(t, model, want, c)
		}
		for _, under := range []leaf.Path{leaf.Root, "/top/rule", "/top/rule[id=a]"} {
			read, err := r.service.Read(r.Admin, id, "leaf1", under)
			require.NoError(t, err)
			require.Empty(t, leaf.Compare(want.Leaves(under), read))
		}
		_, err := r.commit(id)
		require.NoError(t, err)
		candidate.Perform(t, model, want, set("leaf1", "/elsewhere", fmt.Sprint(round))["leaf1"])
		require.Equal(t, want.Leaves(leaf.Root), r.committed(leaf.Root))
	})
}

func TestReorderingAListKeepsWhatOthersCommittedInIt(t *testing.T) {
	r := shapes(t)
	r.commitPlain(servicetest.Set("leaf1", "/top/rule", `[{"id":"a"},{"id":"b"}]`))
	id := r.begin(set("leaf1", "/top/rule[id=z]/x", "1"), servicetest.Delete("leaf1", "/top/rule[id=a]"), set("leaf1", "/top/rule[id=a]/x", "1"),
		set("leaf1", "/top/rule[id=c]/x", "1"), servicetest.Delete("leaf1", "/top/rule[id=z]/x"))
	r.commitPlain(set("leaf1", "/top/rule[id=b]/y", "theirs"))
	_, err := r.commit(id)
	require.NoError(t, err)
	assert.Subset(t, r.committed("/top/rule"), []leaf.Leaf{
		{Path: "/top/rule", Value: `["[id=b]","[id=z]","[id=a]","[id=c]"]`}, {Path: "/top/rule[id=b]/y", Value: `"theirs"`},
	})
}

func TestACommitDoesNotDisplaceACaseThatItNeverSaw(t *testing.T) {
	r := shapes(t)
	id := r.begin(set("leaf1", "/top/plain", "ours"))
	r.commitPlain(set("leaf1", "/top/fancy/x", "theirs"))
	_, err := r.commit(id)
	fails(t, err, failure.Aborted, "transaction 1 wrote /top/fancy")
}

func TestTypesAreCheckedAtOnceAndConstraintsAtCommit(t *testing.T) {
	r := start(t, servicetest.Options{})
	const mtu = "/interfaces/interface[name=eth0]/config/mtu"
	id := r.begin(set("leaf1", "/interfaces/interface[name=eth0]/config/name", "eth0"))
	fails(t, r.service.Write(r.Admin, id, set("leaf1", mtu, "70000"), nil), failure.Invalid, "leaf1: "+mtu)
	fails(t, r.service.Write(r.Admin, id, set("leaf1", "/nowhere", "1"), nil), failure.NotFound, "leaf1: /nowhere")
	fails(t, r.service.Write(r.Admin, id, set("leaf9", mtu, "100"), nil), failure.NotFound, "leaf9")
	require.NoError(t, r.service.Write(r.Admin, id, set("leaf1", mtu, "10"), nil))

	_, err := r.service.DryRun(r.Admin, id, change.Request{}, transaction.Asked{})
	fails(t, err, failure.Invalid, "at least 68")
	tx, err := r.commit(id)
	fails(t, err, failure.Invalid, "at least 68")
	_, err = r.service.Diff(r.Admin, id)
	fails(t, err, failure.Aborted, fmt.Sprintf("its transaction %d did not succeed", tx.Index))
}

func TestPreviewAndDiff(t *testing.T) {
	r := start(t, servicetest.Options{})
	r.Apply(set("leaf1", hostname, "old"))
	holder, id := r.begin(set("role=leaf", hostname, "new")), r.begin()

	previews, err := r.service.Preview(r.Admin, id, set("leaf1", hostname, "mine"))
	require.NoError(t, err, "it waits for no lock")
	assert.Equal(t, []history.TargetDiff{{Target: "leaf1", Diff: leaf.Diff{{Path: hostname, Old: `"old"`, New: `"mine"`}}}}, previews)
	diffs, err := r.service.Diff(r.Admin, id)
	require.NoError(t, err)
	assert.Empty(t, diffs)

	require.NoError(t, r.service.Write(r.Admin, holder, set("leaf1", hostname, "old"), nil))
	diffs, err = r.service.Diff(r.Admin, holder)
	require.NoError(t, err)
	assert.Equal(t, []history.TargetDiff{{Target: "leaf2", Diff: leaf.Diff{{Path: hostname, New: `"new"`}}}}, diffs)
}

func TestCommittingTwiceGivesOneTransaction(t *testing.T) {
	r := start(t, servicetest.Options{})
	info, err := r.service.Begin(r.Admin, "from begin")
	require.NoError(t, err)
	_, err = r.commit(info.ID)
	fails(t, err, failure.Precondition, "no writes")
	require.NoError(t, r.service.Write(r.Admin, info.ID, set("leaf1", hostname, "a"), nil))
	var calls sync.WaitGroup
	for range 8 {
		calls.Go(func() {
			tx, err := r.commit(info.ID)
			assert.NoError(t, err)
			assert.EqualValues(t, 1, tx.Index)
		})
	}
	calls.Wait()
	tx, err := r.commit(info.ID)
	require.NoError(t, err)
	entry, err := r.Store.Entry(r.Admin, tx.Index)
	require.NoError(t, err)
	assert.Equal(t, "from begin", entry.Message)
	fails(t, r.service.Abort(r.Admin, info.ID), failure.Precondition, "committed as transaction 1")

	_, err = r.service.Commit(r.Admin, r.begin(set("leaf1", domain, "a")), change.Request{}, transaction.Options{ID: tx.ID})
	fails(t, err, failure.Exists, "belongs to another request")
}

func TestACommitThatIsNotLoggedLeavesTheCandidateOpen(t *testing.T) {
	r := start(t, servicetest.Options{Offline: "leaf1"})
	id := r.begin(set("leaf1", hostname, "a"))
	ctx, cancel := context.WithTimeout(r.Admin, time.Second)
	defer cancel()
	_, err := r.service.Commit(ctx, id, change.Request{}, transaction.Options{})
	fails(t, err, failure.Unavailable, "nothing was committed")

	r.TemporalAway.Store(true)
	options := transaction.Options{ID: "mine", Until: transaction.UntilCommitted}
	_, err = r.service.Commit(r.Admin, id, change.Request{}, options)
	fails(t, err, failure.Unavailable, "Temporal")
	r.TemporalAway.Store(false)

	require.NoError(t, r.service.Write(r.Admin, id, set("leaf1", domain, "b"), nil))
	tx, err := r.service.Commit(r.Admin, id, change.Request{}, options)
	require.NoError(t, err)
	_, err = r.Await(r.Admin, tx, options.Until)
	require.NoError(t, err)
	assert.Len(t, r.committed(leaf.Root), 2)
}

func TestConcurrentWritesToOneCandidateAllCount(t *testing.T) {
	r := start(t, servicetest.Options{})
	id := r.begin()
	var calls sync.WaitGroup
	for n := range 8 {
		calls.Go(func() {
			path := fmt.Sprintf("/interfaces/interface[name=eth%d]/config/name", n)
			assert.NoError(t, r.service.Write(r.Admin, id, set("leaf1", path, fmt.Sprint("eth", n)), nil))
		})
	}
	calls.Wait()
	_, err := r.commit(id)
	require.NoError(t, err)
	assert.Len(t, r.committed(leaf.Root), 16)
}

func TestRights(t *testing.T) {
	r := start(t, servicetest.Options{})
	ann, bob := r.As("ann", "leaf1"), r.As("bob", "leaf1")
	_, err := r.service.Begin(auth.With(t.Context(), auth.NewCaller("eve", config.Role{ReadOnly: []string{"*"}})), "")
	fails(t, err, failure.Denied, "eve")
	info, err := r.service.Begin(ann, "")
	require.NoError(t, err)
	id, write := info.ID, set("leaf1", hostname, "a")
	require.NoError(t, r.service.Write(ann, id, write, nil))
	fails(t, r.service.Write(ann, id, set("role=leaf", hostname, "a"), nil), failure.Denied, "may not change every target")
	fails(t, r.service.Write(ann, id, set("leaf2", hostname, "a"), nil), failure.Denied, "leaf2")
	_, err = r.service.Read(ann, id, "leaf2", leaf.Root)
	fails(t, err, failure.Denied, "leaf2")
	_, err = r.service.Commit(r.As("ann", "leaf2"), id, change.Request{}, transaction.Options{})
	fails(t, err, failure.Denied, "may not change every target")

	for _, other := range []context.Context{bob, r.Admin} {
		_, readErr := r.service.Read(other, id, "leaf1", leaf.Root)
		_, diffErr := r.service.Diff(other, id)
		_, previewErr := r.service.Preview(other, id, write)
		_, dryErr := r.service.DryRun(other, id, change.Request{}, transaction.Asked{})
		_, commitErr := r.service.Commit(other, id, change.Request{}, transaction.Options{})
		for _, err := range []error{readErr, diffErr, previewErr, dryErr, commitErr, r.service.Write(other, id, write, nil)} {
			fails(t, err, failure.Denied, "belongs to ann")
		}
	}
	for ctx, count := range map[context.Context]int{ann: 1, bob: 0, r.Admin: 1} {
		infos, err := r.service.List(ctx)
		require.NoError(t, err)
		assert.Len(t, infos, count)
	}
	fails(t, r.service.Abort(bob, id), failure.Denied, "belongs to ann")
	require.NoError(t, r.service.Abort(r.Admin, id))
	fails(t, r.service.Write(ann, id, write, nil), failure.Aborted, "admin aborted it")
	for _, id := range []string{"", "nobody", "a\x00b", "\xff"} {
		fails(t, r.service.Abort(ann, id), failure.NotFound, "there is no candidate")
	}
}

func TestLimitsCountAllOfACandidatesWrites(t *testing.T) {
	r := start(t, servicetest.Options{Configure: func(c *config.Config) {
		c.Limits.Leaves, c.Limits.Targets, c.Limits.RequestSize, c.Limits.Waiting = 2, 1, 500, 1
	}})
	id := r.begin(set("leaf1", banner, strings.Repeat("x", 300)))
	fails(t, r.service.Write(r.Admin, id, set("leaf1", motd, strings.Repeat("x", 300)), nil), failure.OverLimit, "500 bytes")
	fails(t, r.service.Write(r.Admin, id, set("leaf2", motd, "x"), nil), failure.OverLimit, "2 targets")
	two := changes{"leaf1": {Update: change.Assignments{{Path: "/system/config", Value: json.RawMessage(`{"hostname":"a","domain-name":"b"}`)}}}}
	fails(t, r.service.Write(r.Admin, id, two, nil), failure.OverLimit, "2 leaves")
	_, err := r.service.Begin(r.Admin, "")
	fails(t, err, failure.OverLimit, "limits.waiting")
	_, err = r.service.Begin(r.Admin, strings.Repeat("x", change.MaxMessage+1))
	fails(t, err, failure.Invalid, "message")
	_, err = r.commit(id)
	require.NoError(t, err)
	r.begin()
}

package history_test

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/testkit/servicetest"
	"github.com/lockstep-config/lockstep/internal/testkit/storetest"
)

const (
	hostname = "/system/config/hostname"
	domain   = "/system/config/domain-name"
	eth0     = "/interfaces/interface[name=eth0]"
)

func set(target change.Target, path, text string) map[change.Target]change.Change {
	return servicetest.Set(target, path, `"`+text+`"`)
}

type rig struct {
	*servicetest.Rig
	service *history.Service
	t       testing.TB
}

func start(t testing.TB, o servicetest.Options) rig {
	r := servicetest.Start(t, o)
	return rig{Rig: r, service: history.New(r.Core), t: t}
}

func (r rig) read(target change.Target, path leaf.Path, at change.Index) (leaf.Value, error) {
	revision, err := r.service.Revision(r.Admin, at)
	if err != nil {
		return "", err
	}
	leaves, err := r.service.Read(r.Admin, target, path, revision)
	if len(leaves) == 0 {
		return leaf.Absent, err
	}
	return leaves[0].Value, err
}

func (r rig) expect(target change.Target, path leaf.Path, at change.Index, want leaf.Value) {
	r.t.Helper()
	got, err := r.read(target, path, at)
	require.NoError(r.t, err)
	require.Equal(r.t, want, got)
}

func (r rig) run(request change.Request) error {
	_, err := r.Run(r.Admin, request, transaction.UntilApplied)
	return err
}

func (r rig) log(ctx context.Context, q history.Query) (indexes []change.Index) {
	r.t.Helper()
	for {
		page, next, err := r.service.Log(ctx, q)
		require.NoError(r.t, err)
		for _, e := range page {
			indexes = append(indexes, e.Index)
		}
		if next == 0 {
			return indexes
		}
		require.Len(r.t, page, q.Limit)
		q.Before = next
	}
}

func fails(t testing.TB, err error, kind failure.Kind, text string) {
	t.Helper()
	require.ErrorContains(t, err, text)
	require.True(t, kind.Is(err), "%v is not %s", err, kind)
}

func TestReadAndDiff(t *testing.T) {
	r := start(t, servicetest.Options{})
	r.Apply(set("*", hostname, "a"))
	r.Apply(set("leaf1", hostname, "b"))
	r.Apply(servicetest.Delete("*", "/system"))
	for at, want := range map[change.Index]leaf.Value{1: `"a"`, 2: `"b"`, 3: leaf.Absent, 0: leaf.Absent} {
		r.expect("leaf1", hostname, at, want)
	}
	_, err := r.read("leaf1", hostname, 4)
	fails(t, err, failure.NotFound, "no transaction 4")
	_, err = r.read("leaf9", hostname, 1)
	fails(t, err, failure.NotFound, "leaf9")

	diffs, err := r.service.Diff(r.Admin, 2, 1)
	require.NoError(t, err)
	assert.Equal(t, []history.TargetDiff{{Target: "leaf1", Diff: leaf.Diff{{Path: hostname, Old: `"b"`, New: `"a"`}}}}, diffs)

	ann := r.As("ann", "leaf2")
	diffs, err = r.service.Diff(ann, 1, 3)
	require.NoError(t, err)
	assert.Equal(t, []history.TargetDiff{{Target: "leaf2", Diff: leaf.Diff{{Path: hostname, Old: `"a"`}}}}, diffs)
	_, diffErr := r.service.Diff(ann, 1, 3, "leaf1")
	_, readErr := r.service.Read(ann, "leaf1", leaf.Root, store.Latest)
	_, blameErr := r.service.Blame(ann, "leaf1", "")
	_, _, logErr := r.service.Log(ann, history.Query{Target: "leaf1"})
	for _, err := range []error{diffErr, readErr, blameErr, logErr} {
		fails(t, err, failure.Denied, "leaf1")
	}
}

func TestBlame(t *testing.T) {
	r := start(t, servicetest.Options{Offline: "leaf1"})
	require.NoError(t, r.Devices["leaf1"].Alter(hostname, `"factory"`))
	r.Devices["leaf1"].Online()
	_, err := r.Run(r.As("ann", "leaf1"), change.Request{Changes: set("leaf1", domain, "a")}, transaction.UntilApplied)
	require.NoError(t, err)
	r.Apply(set("leaf1", eth0+"/config/name", "eth0"))
	require.NoError(t, r.Devices["leaf1"].Inject(simulator.Fault{Kind: simulator.Refuse, Value: "bad"}))
	require.Error(t, r.run(change.Request{Changes: set("leaf1", domain, "bad")}))

	for path, want := range map[string][]string{
		"/system":                           {domain + ` "a" 1 ann`, hostname + ` "factory" 0 `},
		"/interfaces/interface/config/name": {eth0 + `/config/name "eth0" 2 admin`},
	} {
		blames, err := r.service.Blame(r.Admin, "leaf1", path)
		require.NoError(t, err)
		var got []string
		for _, b := range blames {
			got = append(got, fmt.Sprintf("%s %s %d %s", b.Path, b.Value, b.Index, b.Caller))
			assert.WithinDuration(t, time.Now(), b.Time, time.Hour)
		}
		assert.Equal(t, want, got)
	}
	_, err = r.service.Blame(r.Admin, "leaf1", "/sistem")
	fails(t, err, failure.NotFound, "leaf1: /sistem")
}

func TestLog(t *testing.T) {
	r := start(t, servicetest.Options{})
	ann := r.As("ann", "leaf2")
	r.Apply(set("*", hostname, "a"))
	r.Apply(set("leaf1", eth0+"/config/name", "eth0"))
	middle := time.Now()
	r.Apply(set("leaf1", eth0+"/config/mtu", "9000"))
	_, err := r.Run(ann, change.Request{Changes: set("leaf2", domain, "b")}, transaction.UntilApplied)
	require.NoError(t, err)
	require.Error(t, r.run(change.Request{Changes: set("leaf1", eth0+"/config/mtu", "1")}))

	for _, c := range []struct {
		query history.Query
		want  []change.Index
	}{
		{history.Query{}, []change.Index{5, 4, 3, 2, 1}},
		{history.Query{Target: "leaf2"}, []change.Index{4, 1}},
		{history.Query{Target: "role=leaf", Status: change.Applied}, []change.Index{4, 3, 2, 1}},
		{history.Query{Path: "/system"}, []change.Index{4, 1}},
		{history.Query{Path: "/system", Target: "leaf1"}, []change.Index{1}},
		{history.Query{Path: "/interfaces/interface[name=*]/config/mtu"}, []change.Index{3}},
		{history.Query{Caller: "ann"}, []change.Index{4}},
		{history.Query{Status: change.Aborted}, []change.Index{5}},
		{history.Query{Since: middle, Until: middle.AddDate(5000, 0, 0)}, []change.Index{5, 4, 3}},
		{history.Query{Since: middle.AddDate(-1000, 0, 0), Until: middle, Before: 1 << 63}, []change.Index{2, 1}},
	} {
		for _, c.query.Limit = range []int{0, 1, 2} {
			assert.Equal(t, c.want, r.log(r.Admin, c.query), "%+v", c.query)
		}
	}
	assert.Equal(t, []change.Index{4, 1}, r.log(ann, history.Query{Limit: 1}))
	assert.Empty(t, r.log(ann, history.Query{Path: "/interfaces"}))
	for _, q := range []history.Query{{Status: "done"}, {Limit: -1}, {Caller: "\x00"}, {Path: "/a["}} {
		_, _, err := r.service.Log(r.Admin, q)
		assert.True(t, failure.Invalid.Is(err), "%+v: %v", q, err)
	}
}

func TestLogFindsWhatIsRare(t *testing.T) {
	r := start(t, servicetest.Options{})
	var ports []string
	for n := range 40 {
		ports = append(ports, fmt.Sprintf(`{"name": "eth%d", "config": {"name": "eth%[1]d", "mtu": 9000}}`, n))
	}
	large := r.Apply(servicetest.Set("leaf2", "/interfaces", `{"interface": [`+strings.Join(ports, ",")+"]}"))
	small := r.Apply(set("leaf2", domain, "b"))
	for n := range 20 { // With a limit of one, the others are found through the catalog.
		r.Apply(set("leaf1", hostname, fmt.Sprint("h", n)))
	}
	for _, c := range []struct {
		query history.Query
		want  []change.Index
	}{
		{history.Query{Target: "leaf2,leaf2"}, []change.Index{small, large}},
		{history.Query{Target: "leaf2,leaf2", Status: change.Failed}, nil},
		{history.Query{Path: "/interfaces"}, []change.Index{large}},
		{history.Query{Path: "/interfaces/interface[name=*]/config/mtu"}, []change.Index{large}},
		{history.Query{Path: "/interfaces/interface[name=*]/config/description"}, nil},
		{history.Query{Path: "/interfaces/interface[name=eth39]"}, []change.Index{large}},
		{history.Query{Path: "/interfaces/interface[name=eth40]"}, nil},
		{history.Query{Path: domain}, []change.Index{small}},
	} {
		for _, c.query.Limit = range []int{0, 1} {
			assert.Equal(t, c.want, r.log(r.Admin, c.query), "%+v", c.query)
		}
	}
	assert.Equal(t, []change.Index{small, large}, r.log(r.As("ann", "leaf2"), history.Query{Limit: 1}))
	assert.Empty(t, r.log(r.As("ann", "spine*"), history.Query{Limit: 1}))
}

func TestFollowSendsEachTransactionOnceAsItEnds(t *testing.T) {
	r := start(t, servicetest.Options{Offline: "leaf2"})
	r.Apply(set("leaf1", hostname, "before"))
	_, err := r.Run(r.Admin, change.Request{Changes: set("leaf2", hostname, "slow")}, transaction.UntilCommitted)
	require.NoError(t, err)
	r.Apply(set("leaf1", hostname, "a"))

	ctx, stop := context.WithCancel(r.Admin)
	var following sync.WaitGroup
	var settled []change.Index
	sent := make(chan change.Index, 10)
	following.Go(func() {
		assert.ErrorIs(t, r.service.Follow(ctx, history.Query{Path: hostname, Status: change.Applied}, 1, func(p history.Progress) error {
			if p.Entry != nil {
				sent <- p.Entry.Index
			}
			settled = append(settled, p.Settled)
			return nil
		}), context.Canceled)
	})
	assert.EqualValues(t, 3, <-sent)
	r.Apply(set("leaf1", domain, "other"))
	require.Error(t, r.run(change.Request{Changes: set("leaf1", hostname, "not a name")}))
	assert.Equal(t, r.Apply(set("leaf1", hostname, "b")), <-sent)
	r.Devices["leaf2"].Online()
	assert.EqualValues(t, 2, <-sent)
	assert.Equal(t, r.Apply(set("leaf1", hostname, "c")), <-sent)
	stop()
	following.Wait()
	assert.Empty(t, sent)
	assert.Equal(t, []change.Index{1, 1, 1, 2, 7}, settled, "it never passes one that is still to come")
}

func TestRevert(t *testing.T) {
	r := start(t, servicetest.Options{})
	r.Apply(set("*", hostname, "a"))
	second := r.Apply(set("*", hostname, "b"))
	created := r.Apply(set("leaf1", eth0+"/config/name", "eth0"))
	mtu := r.Apply(set("leaf1", eth0+"/config/mtu", "9000"))

	fails(t, r.run(change.Request{Revert: 1}), failure.Precondition, "2 later wrote "+hostname)
	fails(t, r.run(change.Request{Revert: created}), failure.Precondition, fmt.Sprintf("%d later wrote %s/config/mtu", mtu, eth0))
	fails(t, r.run(change.Request{Revert: 99}), failure.NotFound, "no such transaction")
	require.NoError(t, r.run(change.Request{Revert: second}))
	assert.Equal(t, `"a"`, r.Devices["leaf2"].Leaf(hostname))
	r.expect("leaf1", hostname, 0, `"a"`)
	r.expect("leaf1", eth0+"/config/mtu", 0, `9000`)
	fails(t, r.run(change.Request{Revert: second}), failure.Precondition, "later wrote "+hostname)
}

func TestRestore(t *testing.T) {
	r := start(t, servicetest.Options{})
	point := r.Apply(set("*", hostname, "a"))
	then := r.Devices["leaf1"].Leaves()
	r.Apply(set("*", eth0+"/config/name", "eth0"))
	later := r.Apply(servicetest.Delete("*", "/system"))

	require.NoError(t, r.run(change.Request{Restore: point, Targets: []change.Target{"leaf1"}}))
	assert.Equal(t, then, r.Devices["leaf1"].Leaves())
	r.expect("leaf2", hostname, 0, leaf.Absent)
	for _, to := range []change.Index{point, later} {
		require.NoError(t, r.run(change.Request{Restore: to}))
		diffs, err := r.service.Diff(r.Admin, to, 0)
		require.NoError(t, err)
		assert.Empty(t, diffs)
		assert.Equal(t, r.Devices["leaf1"].Leaves(), r.Devices["leaf2"].Leaves())
	}
	fails(t, r.run(change.Request{Restore: 99}), failure.NotFound, "no transaction 99")
}

// BenchmarkLongHistory alternates between a store of 1,000 transactions and one of 100,000, and reports the ratio of their times.
func BenchmarkLongHistory(b *testing.B) {
	sizes := [2]int{1000, 100_000}
	var rigs [2]rig
	for n, size := range sizes {
		file := filepath.Join(b.TempDir(), "lockstep.db")
		st, err := store.Open(b.Context(), file, nil)
		require.NoError(b, err)
		storetest.Fill(b, st, "leaf1", size)
		require.NoError(b, st.Close())
		rigs[n] = start(b, servicetest.Options{Store: file})
	}
	compare := func(name string, do func(r rig, middle change.Index) error) {
		b.Run(name, func(b *testing.B) {
			var spent [2]time.Duration
			for b.Loop() {
				for n, r := range rigs {
					began := time.Now()
					require.NoError(b, do(r, change.Index(sizes[n]/2)))
					spent[n] += time.Since(began)
				}
			}
			b.ReportMetric(float64(spent[0].Microseconds())/float64(b.N), "µs/short")
			b.ReportMetric(float64(spent[1])/float64(spent[0]), "long/short")
		})
	}
	compare("snapshot read", func(r rig, middle change.Index) error {
		_, err := r.read("leaf1", leaf.Root, middle)
		return err
	})
	for name, q := range map[string]history.Query{"log page": {}, "log page of a target": {Target: "leaf1"}, "log page of a path": {Path: hostname}} {
		compare(name, func(r rig, middle change.Index) error {
			q.Before = middle
			_, _, err := r.service.Log(r.Admin, q)
			return err
		})
	}
	// Each of these would otherwise go through all that it leaves out.
	for name, q := range map[string]history.Query{
		"log of a user who did all":     {Caller: "storetest"},
		"log of a user who did nothing": {Caller: "nobody"},
		"log until long ago":            {Until: time.Now().Add(-time.Hour)},
		"log since the last change":     {Since: time.Now()},
	} {
		compare(name, func(r rig, _ change.Index) error {
			_, _, err := r.service.Log(r.Admin, q)
			return err
		})
	}
}

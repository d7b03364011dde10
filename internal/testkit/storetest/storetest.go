// Package storetest fills a store with history, far faster than a server can.
package storetest

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Path is the leaf that Fill sets. The demo's model and OpenConfig both have it.
const Path leaf.Path = "/system/config/hostname"

// concurrent steps share one database transaction. Each still gets a revision of its own, as on a server.
const concurrent = 512

// Fill logs n applied transactions that each give Path a new value on the target. No device is told.
// A target that was never contacted gets an empty baseline. No server may be using the store.
func Fill(tb testing.TB, s *store.Store, target change.Target, n int) {
	tb.Helper()
	f := filler{store: s, tb: tb}
	require.NoError(tb, s.Step(tb.Context(), func(st *store.State) (err error) {
		if f.master, err = rules.BeginTerm(st, rules.Assign(st, target, "storetest")); err != nil {
			return err
		}
		if _, err := rules.Rescope(st, f.master, rules.Arrival{Base: st.Target(target).Revision}); err != nil {
			return err
		}
		return rules.Synchronized(st, f.master, nil)
	}))
	leaves, err := s.Leaves(tb.Context(), target, Path, store.Latest)
	require.NoError(tb, err)
	for _, l := range leaves {
		f.value = l.Value
	}
	var group errgroup.Group
	group.SetLimit(concurrent)
	run := rand.Text()[:8]
	for k := range n {
		group.Go(func() error { return f.transact(fmt.Sprintf("%s-%07d", run, k)) })
	}
	require.NoError(tb, group.Wait())
	require.NoError(tb, s.Release(tb.Context(), f.master.Node, []change.Target{target}))
}

type filler struct {
	tb     testing.TB
	store  *store.Store
	master rules.Master
	// value is the leaf's. Only steps touch it, and they run one at a time.
	value leaf.Value
}

func (f *filler) transact(name string) error {
	target, value := f.master.Target, leaf.Value(`"`+name+`"`)
	sub := store.Submission{ID: name, Caller: "storetest", Targets: []change.Target{target}, Request: change.Request{
		Changes: map[change.Target]change.Change{target: {Update: change.Assignments{{Path: string(Path), Value: json.RawMessage(value)}}}},
	}}
	if err := f.store.Submit(f.tb.Context(), sub); err != nil {
		return err
	}
	return f.store.Step(f.tb.Context(), func(st *store.State) error {
		i := rules.Initialize(st, rules.NewTransaction(sub.ID, sub.Request), sub.Targets, 1).Index
		rules.Validate(st, i, []rules.Checked{{Target: target, Base: st.Target(target).Revision, Diff: leaf.Diff{{Path: Path, Old: f.value, New: value}}}})
		rules.Commit(st, i)
		rules.Release(st, i)
		job, err := rules.NextJob(st, f.master)
		if err != nil {
			return err
		}
		if job == nil {
			return fmt.Errorf("%s is held, or has unfinished transactions", target)
		}
		f.value = value
		return rules.Report(st, f.master, job, rules.Outcome{})
	})
}

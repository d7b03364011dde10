package history_test

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// ledger is a log that is written directly, with a plain copy to hold searches against. Its targets have no devices.
type ledger struct {
	*service.Core
	t       *testing.T
	random  *rand.Rand
	targets []change.Target
	// logged is in the order of the log.
	logged []*logged
}

type logged struct {
	caller string
	status change.Status
	diffs  map[change.Target]leaf.Diff
}

func startLedger(t *testing.T, location string) *ledger {
	l, cfg, demo := &ledger{t: t, random: rand.New(rand.NewPCG(5, 6))}, config.New(), testbed.DemoModel()
	cfg.Models["main"] = config.Model{Dirs: []string{demo.Dir}, Modules: demo.Modules}
	for n := range 41 {
		name := change.Target(fmt.Sprintf("t%02d", n))
		cfg.Targets[name] = config.Target{
			Endpoint: profile.Endpoint{Address: string(name) + ".invalid:9339", Insecure: true}, Model: "main", Labels: map[string]string{"site": fmt.Sprint(n / 10)},
		}
		l.targets = append(l.targets, name)
	}
	inv, err := inventory.Build(cfg, nil)
	require.NoError(t, err)
	st, err := store.Open(t.Context(), location, nil)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, st.Close()) })
	l.Core = service.New("node", st, inv, nil, slog.New(slog.DiscardHandler))
	return l
}

func pick[T any](l *ledger, among ...T) T { return among[l.random.IntN(len(among))] }

func (l *ledger) step(action func(*store.State)) {
	require.NoError(l.t, l.Store.Step(l.t.Context(), func(st *store.State) error {
		action(st)
		return nil
	}))
}

func port(n int, name string) leaf.Path {
	return leaf.Path(fmt.Sprintf("/interfaces/interface[name=eth%d]/config/%s", n, name))
}

// invent returns a transaction that is mostly one of two kinds in turns, so that no index leads straight to the others. It leaves the last target alone.
func (l *ledger) invent() *logged {
	n := len(l.logged)
	value := leaf.Value(fmt.Sprint(n))
	tx := &logged{caller: []string{"ann", "bob"}[n%2], diffs: map[change.Target]leaf.Diff{l.targets[n%2]: {{Path: hostname, New: value}}}}
	if l.random.IntN(25) > 0 {
		return tx
	}
	tx.caller, tx.diffs = pick(l, "ann", "bob", "cy"), map[change.Target]leaf.Diff{}
	width := pick(l, 1, 1, 2, 30)
	for _, at := range l.random.Perm(len(l.targets) - 1)[:width] {
		var diff leaf.Diff
		for _, k := range l.random.Perm(200)[:pick(l, 0, 1, 2, 150/width)] {
			diff = append(diff, leaf.Edit{Path: port(k, pick(l, "mtu", "mtu", "description")), New: value})
		}
		diff.Sort()
		tx.diffs[l.targets[at]] = diff
	}
	return tx
}

// grow commits or aborts the transactions that are pending, and logs so many more, of which the last few stay pending.
func (l *ledger) grow(count int) {
	ids, first := make([]string, count), len(l.logged)
	var submitting errgroup.Group
	for n := range ids {
		tx := l.invent()
		l.logged, ids[n] = append(l.logged, tx), fmt.Sprint("tx", first+n)
		submitting.Go(func() error { return l.Store.Submit(l.t.Context(), store.Submission{ID: ids[n], Caller: tx.caller}) })
	}
	require.NoError(l.t, submitting.Wait())
	l.step(func(st *store.State) {
		for n, tx := range l.logged[first:] {
			tx.status = rules.Initialize(st, rules.NewTransaction(ids[n], change.Request{}), slices.Sorted(maps.Keys(tx.diffs)), len(l.logged)).Status
		}
	})
	l.decideUpTo(len(l.logged) - 5)
}

func (l *ledger) decideUpTo(count int) {
	l.step(func(st *store.State) {
		for n, tx := range l.logged[:count] {
			if tx.status == change.Pending {
				tx.status = l.decide(st, change.Index(n+1), tx)
			}
		}
	})
}

func (l *ledger) decide(st *store.State, i change.Index, tx *logged) change.Status {
	var checked []rules.Checked
	for _, name := range slices.Sorted(maps.Keys(tx.diffs)) {
		checked = append(checked, rules.Checked{Target: name, Base: st.Target(name).Revision, Diff: tx.diffs[name]})
	}
	if rules.Validate(st, i, checked); l.random.IntN(30) == 0 {
		rules.Fail(st, i, rules.Failf(failure.Aborted, "no"))
		rules.Abort(st, i)
	}
	rules.Commit(st, i)
	return st.Transaction(i).Status
}

// expect answers a query from the copy: the indexes, each with the targets that the caller may read.
func (l *ledger) expect(ctx context.Context, q history.Query) (lines []string) {
	caller, inv := auth.From(ctx), l.Inventory.Current()
	selected, err := inv.Select(cmp.Or(q.Target, "*"))
	require.NoError(l.t, err)
	p, err := path.Parse(q.Path)
	require.NoError(l.t, err)
	pattern, err := inv.Models()["main"].Pattern(p)
	require.NoError(l.t, err)
	for n, tx := range slices.Backward(l.logged) {
		readable := slices.DeleteFunc(slices.Sorted(maps.Keys(tx.diffs)), func(name change.Target) bool { return !caller.CanRead(name) })
		matches := func(name change.Target) bool {
			return slices.Contains(selected, name) && (q.Path == "" || tx.status == change.Committed &&
				slices.ContainsFunc(tx.diffs[name], func(e leaf.Edit) bool { return pattern.Matches(e.Path) }))
		}
		if cmp.Or(q.Caller, tx.caller) == tx.caller && cmp.Or(q.Status, tx.status) == tx.status && (q.Before == 0 || change.Index(n+1) < q.Before) &&
			len(lines) < q.Limit && slices.ContainsFunc(readable, matches) {
			lines = append(lines, fmt.Sprint(n+1, readable[:min(len(readable), cmp.Or(q.Brief, len(readable)))], len(readable)))
		}
	}
	return lines
}

func (l *ledger) ask(ctx context.Context, q history.Query) (lines []string, _ error) {
	entries, _, err := history.New(l.Core).Log(ctx, q)
	for _, e := range entries {
		lines = append(lines, fmt.Sprint(e.Index, e.Targets, len(e.Targets)+e.Omitted))
	}
	return lines, err
}

func (l *ledger) check(ctx context.Context, q history.Query) []string {
	got, err := l.ask(ctx, q)
	require.NoError(l.t, err)
	require.Equal(l.t, l.expect(ctx, q), got, "%s: %+v", auth.From(ctx).Rights(), q)
	return got
}

func (l *ledger) as(readable ...string) context.Context {
	return auth.With(l.t.Context(), auth.NewCaller("reader", config.Role{ReadOnly: readable}))
}

func TestSearchesAgreeWithTheWholeLog(t *testing.T) {
	for name, location := range map[string]func(*testing.T) string{
		"sqlite":   func(t *testing.T) string { return filepath.Join(t.TempDir(), "lockstep.db") },
		"postgres": func(t *testing.T) string { return pgtest.Start(t).Database(t) },
	} {
		t.Run(name, func(t *testing.T) {
			l, found := startLedger(t, location(t)), 0
			for _, count := range []int{250, 6, 1, 300, 1600, 20} {
				l.grow(count)
				for range 60 {
					q := history.Query{
						Target: pick[change.Target](l, "", "", "t01", "t21", "site=2", "t21,t29"), Caller: pick(l, "", "", "ann", "cy"),
						Status: pick(l, "", "", "", change.Committed, change.Pending, change.Aborted),
						Path: pick(l, "", "", "/", "/interfaces", "/interfaces/interface/config/description", "/.../mtu", "/*/config/*",
							string(port(l.random.IntN(200), "mtu")), fmt.Sprintf("/interfaces/interface[name=eth%d]", l.random.IntN(200))),
						Before: change.Index(pick(l, 0, 0, 257, l.random.IntN(len(l.logged)))), Limit: pick(l, 1, 3, 50), Brief: pick(l, 0, 2),
					}
					found += min(1, len(l.check(pick(l, l.as("*"), l.as("t*1", "t2*")), q)))
				}
			}
			require.Greater(t, found, 150)
		})
	}
}

func TestASearchFollowsWhatIsRewritten(t *testing.T) {
	l := startLedger(t, filepath.Join(t.TempDir(), "lockstep.db"))
	l.grow(600)
	l.decideUpTo(len(l.logged)) // Nothing is left that a rename would abort.
	byPath, newName := history.Query{Path: domain, Limit: 5}, history.Query{Limit: 50, Brief: 2}
	require.Empty(t, l.check(l.as("*"), byPath))
	require.Empty(t, l.check(l.as("t40"), newName))
	_, err := l.ask(effort.Limit(l.as("t40")), newName)
	require.NoError(t, err, "what was long once is short now")

	l.logged[0].diffs["t00"] = leaf.Diff{{Path: domain, New: "1"}}
	l.step(func(st *store.State) { st.SetDiff(st.Proposal(1, "t00"), l.logged[0].diffs["t00"]) }) // A baseline does that.
	require.Len(t, l.check(l.as("*"), byPath), 1)
	require.Empty(t, l.check(l.as("t40"), newName))

	l.step(func(st *store.State) { st.Rename("t21", "t40") })
	for _, tx := range l.logged {
		if diff, has := tx.diffs["t21"]; has {
			tx.diffs["t40"] = diff
			delete(tx.diffs, "t21")
		}
	}
	require.NotEmpty(t, l.check(l.as("t40"), newName))
	require.Empty(t, l.check(l.as("t21"), newName))
}

package console

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/server/gateway"
	"github.com/lockstep-config/lockstep/internal/server/intake"
	"github.com/lockstep-config/lockstep/internal/server/management"
	"github.com/lockstep-config/lockstep/internal/server/paging"
	"github.com/lockstep-config/lockstep/internal/server/secret"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/testkit/storetest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

const largestPage = 500_000

type size struct{ targets, transactions, leaves int }

// network is a console on a store that is filled directly. It has no devices.
type network struct {
	tb      testing.TB
	store   *store.Store
	console http.Handler
}

// startNetwork gives t0 its leaves in transaction 1, changes every target in 2, and fills the log on t1.
func startNetwork(tb testing.TB, s size) network {
	cfg, demo, log := config.New(), testbed.DemoModel(), slog.New(slog.DiscardHandler)
	cfg.Models["main"] = config.Model{Dirs: []string{demo.Dir}, Modules: demo.Modules}
	wide := map[change.Target]leaf.Diff{}
	for n := range s.targets {
		name := change.Target(fmt.Sprint("t", n))
		cfg.Targets[name] = config.Target{
			Endpoint: profile.Endpoint{Address: fmt.Sprintf("%s.invalid:9339", name), Insecure: true}, Model: "main", Persistent: true,
			Labels: map[string]string{"role": fmt.Sprint("role", n%4), "site": fmt.Sprint("site", n/10)},
		}
		wide[name] = leaf.Diff{{Path: "/system/config/motd-banner", New: leaf.Value(fmt.Sprintf(`"%s"`, name))}}
	}
	var deep leaf.Diff
	for n := range s.leaves / 4 {
		entry, name := leaf.Path(fmt.Sprintf("/interfaces/interface[name=eth%06d]", n)), leaf.Value(fmt.Sprintf(`"eth%06d"`, n))
		deep = append(deep, leaf.Edit{Path: entry + "/config/description", New: `"a <port>"`}, leaf.Edit{Path: entry + "/config/mtu", New: "9000"},
			leaf.Edit{Path: entry + "/config/name", New: name}, leaf.Edit{Path: entry + "/name", New: name})
	}
	inv, err := inventory.Build(cfg, nil)
	require.NoError(tb, err)
	st, err := store.Open(tb.Context(), filepath.Join(tb.TempDir(), "lockstep.db"), nil)
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, st.Close()) })
	n := network{tb: tb, store: st}
	n.apply("deep", map[change.Target]leaf.Diff{"t0": deep})
	n.apply("wide", wide)
	storetest.Fill(tb, st, "t1", s.transactions-2)

	core, methods := service.New("node", st, inv, nil, log), management.Methods()
	maps.Copy(methods, paging.Methods())
	guard, err := auth.NewGuard(cfg.Security, methods, log)
	require.NoError(tb, err)
	server, manager := intake.NewServer(core.Inventory, methods, log, append(guard.ServerOptions(), secret.Intercept(core.Inventory))...), management.New(core, nil)
	api.RegisterManagementServer(server, manager)
	browse.RegisterBrowseServer(server, paging.New(core, manager))
	listener, conn, err := auth.Local()
	require.NoError(tb, err)
	go func() { _ = server.Serve(listener) }() // It ends with the test.
	tb.Cleanup(func() {
		require.NoError(tb, conn.Close())
		server.Stop()
	})
	n.console, err = New(Options{Backend: gateway.Backend{Guard: guard, Intake: server, Conn: conn}, Log: log})
	require.NoError(tb, err)
	return n
}

func (n network) apply(id string, diffs map[change.Target]leaf.Diff) {
	sub := store.Submission{ID: id, Caller: "test", Targets: slices.Sorted(maps.Keys(diffs)), Request: change.Request{Message: id}}
	require.NoError(n.tb, n.store.Submit(n.tb.Context(), sub))
	var masters []rules.Master
	var checked []rules.Checked
	require.NoError(n.tb, n.store.Step(n.tb.Context(), func(st *store.State) error {
		for _, name := range sub.Targets {
			m, err := rules.BeginTerm(st, rules.Assign(st, name, "storetest"))
			require.NoError(n.tb, err)
			if st.Target(name).Baseline == 0 {
				_, err = rules.Rescope(st, m, rules.Arrival{Base: st.Target(name).Revision})
			}
			require.NoError(n.tb, errors.Join(err, rules.Synchronized(st, m, nil)))
			masters, checked = append(masters, m), append(checked, rules.Checked{Target: name, Base: st.Target(name).Revision, Diff: diffs[name]})
		}
		return nil
	}))
	require.NoError(n.tb, n.store.Step(n.tb.Context(), func(st *store.State) error { // A step of its own has a revision of its own.
		i := rules.Initialize(st, rules.NewTransaction(id, sub.Request), sub.Targets, 1).Index
		rules.Validate(st, i, checked)
		rules.Commit(st, i)
		rules.Release(st, i)
		for _, m := range masters {
			job, err := rules.NextJob(st, m)
			require.NoError(n.tb, errors.Join(err, rules.Report(st, m, job, rules.Outcome{})))
		}
		return nil
	}))
}

func (n network) get(path string) string {
	w := httptest.NewRecorder()
	n.console.ServeHTTP(w, httptest.NewRequestWithContext(n.tb.Context(), http.MethodGet, path, nil))
	require.Equal(n.tb, http.StatusOK, w.Code, path)
	require.Less(n.tb, w.Body.Len(), largestPage, path)
	return w.Body.String()
}

var largePages = []struct{ name, path string }{
	{"overview", "/"}, {"map", "/?by=site"}, {"targets", "/targets"}, {"selector", "/targets?select=role%3Drole1"}, {"drift", "/drift"},
	{"tree", "/targets/t0"}, {"list", "/targets/t0?path=/interfaces"}, {"search", "/targets/t0?search=mtu"}, {"past", "/targets/t0?at=1&path=/interfaces"},
	{"compare", "/targets/t0/history?from=0"}, {"log", "/transactions"}, {"failures", "/transactions?status=failed"}, {"oldest", "/transactions?before=51"},
	{"deep", "/transactions/1"}, {"wide", "/transactions/2"},
}

func TestPagesAreBoundedAndWhole(t *testing.T) {
	s := size{targets: 500, transactions: 200, leaves: 10_000}
	n := startNetwork(t, s)
	for _, p := range largePages {
		n.get(p.path)
	}
	next := regexp.MustCompile(`href="([^"]*)" rel="next"`)
	for path, want := range map[string]struct {
		row   string
		count int
	}{
		"/targets":                     {`"title" href="/targets/(t\d+)"`, s.targets},
		"/?by=site":                    {`class="tile \w+" href="/targets/(t\d+)"`, s.targets},
		"/transactions":                {`class="index">(#\d+)`, s.transactions},
		"/transactions/2":              {`motd-banner</i> &#34;(t\d+)`, s.targets},
		"/targets/t0/history?from=0":   {`name</i> &#34;(eth\d+)`, s.leaves / 4},
		"/transactions/1":              {`name</i> &#34;(eth\d+)`, s.leaves / 4},
		"/targets/t0?path=/interfaces": {`class="name">interface\[name=(eth\d+)`, s.leaves / 4},
	} {
		seen, pages, row := map[string]bool{}, 0, regexp.MustCompile(want.row)
		for at := []string{"", path}; at != nil; pages++ {
			page := n.get(strings.ReplaceAll(at[1], "&amp;", "&"))
			for _, found := range row.FindAllStringSubmatch(page, -1) {
				seen[found[1]] = true
			}
			at = next.FindStringSubmatch(page)
		}
		assert.Equal(t, want.count, len(seen), path)
		assert.Greater(t, pages, 1, path)
	}

	long := make(leaf.Diff, 200)
	for at := range long {
		long[at] = leaf.Edit{Path: leaf.Path(fmt.Sprintf("/vlans/vlan[vlan-id=%d]/config/name", 1000+at)), New: leaf.Value(`"` + strings.Repeat("'", 20_000) + `"`)}
	}
	n.apply("long", map[change.Target]leaf.Diff{"t2": long})
	assert.Contains(t, n.get(fmt.Sprint("/transactions/", s.transactions+1)), "more bytes")
	assert.Contains(t, n.get("/targets/t2?search=name"), "more bytes")
	assert.Contains(t, n.get("/transactions"), "Adds 200 leaves under /vlans", "a write outdates what the server has kept")
}

// BenchmarkPages gives, for each page, how many times longer it takes at full size than at a hundredth of that.
// "first" is the view that makes the server read and arrange the data, and "again" any further view or page of it.
func BenchmarkPages(b *testing.B) {
	small, large := startNetwork(b, size{100, 1000, 1000}), startNetwork(b, size{10_000, 100_000, 100_000})
	timed := func(n network, path string) time.Duration {
		began := time.Now()
		n.get(path)
		return time.Since(began)
	}
	for _, p := range largePages {
		b.Run(p.name, func(b *testing.B) {
			first, firstSmall := timed(large, p.path), timed(small, p.path)
			var again, againSmall []time.Duration
			for b.Loop() {
				for range 21 {
					again, againSmall = append(again, timed(large, p.path)), append(againSmall, timed(small, p.path))
				}
			}
			slices.Sort(again)
			slices.Sort(againSmall)
			b.ReportMetric(float64(again[len(again)/2])/float64(againSmall[len(again)/2]), "again-ratio")
			b.ReportMetric(float64(first)/float64(firstSmall), "first-ratio")
			b.ReportMetric(float64(first.Milliseconds()), "first-ms")
			b.ReportMetric(float64(len(large.get(p.path)))/1000, "KB")
		})
	}
}

package console

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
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
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/storetest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

const largestPage = 500_000

type size struct{ targets, transactions, leaves int }

// network is a console on a store that is filled directly. Only t0 has a device, and nothing is sent to that.
type network struct {
	tb      testing.TB
	config  *config.Config
	core    *service.Core
	console http.Handler
	names   []change.Target
	// places holds the words of a page's address that depend on the network, each followed by what it stands for.
	places []string
	// user is who asks for pages.
	user string
	// deep is what gave t0 its leaves.
	deep leaf.Diff

	changes  int
	hostname leaf.Value
}

const node rules.Node = "node"

// startNetwork gives t0 its leaves in transaction 1, changes every target in 2, has t99 refuse 3,
// changes one leaf of t0 in 4, and a fiftieth of the targets in 5. It fills the log on t1.
// The last transaction is for all the others, and waits for t99, which is unreachable.
func startNetwork(tb testing.TB, s size) *network {
	cfg, demo, log := config.New(), testbed.DemoModel(), slog.New(slog.DiscardHandler)
	cfg.Models["main"] = config.Model{Dirs: []string{demo.Dir}, Modules: demo.Modules}
	var deep leaf.Diff
	var entries []string
	for n := range s.leaves / 4 {
		entry, name := leaf.Path(fmt.Sprintf("/interfaces/interface[name=eth%06d]", n)), leaf.Value(fmt.Sprintf(`"eth%06d"`, n))
		description := leaf.Value(`"a <port>"`)
		if n%max(1, s.leaves/4/50) == 0 {
			description = `"spread"`
		}
		deep = append(deep, leaf.Edit{Path: entry + "/config/description", New: description}, leaf.Edit{Path: entry + "/config/mtu", New: "9000"},
			leaf.Edit{Path: entry + "/config/name", New: name}, leaf.Edit{Path: entry + "/name", New: name})
		entries = append(entries, fmt.Sprintf(`{"name": %s, "config": {"name": %[1]s, "description": %s, "mtu": 9000}}`, name, description))
	}
	device, err := simulator.Start(simulator.Options{NoJournal: true, Config: fmt.Appendf(nil, `{"interfaces": {"interface": [%s]}}`, strings.Join(entries, ","))})
	require.NoError(tb, err)
	tb.Cleanup(device.Close)
	n := &network{tb: tb, config: cfg, user: admin, deep: deep, places: []string{
		"LAST", fmt.Sprint(s.transactions), "LATE", fmt.Sprint(s.leaves - 100), "ETHEND", fmt.Sprintf("eth%06d", s.leaves/4-1),
	}}
	for k := range s.targets {
		name, address := change.Target(fmt.Sprint("t", k)), fmt.Sprintf("t%d.invalid:9339", k)
		if n.names = append(n.names, name); k == 0 {
			address = device.Address()
		}
		cfg.Targets[name] = config.Target{
			Endpoint: profile.Endpoint{Address: address, Insecure: true}, Model: "main", Persistent: true,
			Labels: map[string]string{"role": fmt.Sprint("role", k%4), "site": fmt.Sprint("site", k/10)},
		}
	}
	inv, err := inventory.Build(cfg, nil)
	require.NoError(tb, err)
	location := filepath.Join(tb.TempDir(), "lockstep.db")
	if os.Getenv(testbed.StoreVariable) == "postgres" {
		location = pgtest.Start(tb).Database(tb)
	}
	st, err := store.Open(tb.Context(), location, nil)
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, st.Close()) })
	n.core = service.New("node", st, inv, nil, log)
	require.NoError(tb, st.Join(tb.Context(), store.Lease{Node: node, Name: "node"}, time.Hour))
	n.connect(n.names...)
	n.apply("deep", map[change.Target]leaf.Diff{"t0": deep})
	n.apply("wide", n.setting("/system/config/motd-banner", n.names))
	n.apply("refused", n.setting("/system/config/domain-name", n.names))
	n.apply("small", n.setting("/system/config/domain-name", n.names[:1]))
	n.apply("batch", n.setting("/system/config/hostname", n.names[s.targets/2:][:s.targets/50]))
	storetest.Fill(tb, st, "t1", s.transactions-6)
	n.connect("t1")
	n.step(func(st *store.State) {
		for _, t := range inv.Targets() {
			st.Target(t.Name).Scope = t.Scope.ID()
		}
		require.NoError(tb, rules.Disconnect(st, masterOf(st, "t99"), "no route"))
	})
	n.apply("waiting", n.setting("/system/config/domain-name", n.names[2:]))
	n.serve(log)
	n.places = append(n.places, "PASTED", n.paste(fmt.Sprintf(`{"changes": {"t4": {"update": {"/interfaces": {"interface": [%s]}}}}}`, strings.Join(entries, ","))))
	return n
}

// admin has every right. half has those on half of the targets, t0 and t99 among them, but not t1.
// every may read "*" and change each target, without being an administrator.
const admin, half, every, password = "admin", "half", "every", "password"

func (n *network) serve(log *slog.Logger) {
	tb, core, methods := n.tb, n.core, management.Methods()
	maps.Copy(methods, paging.Methods())
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	require.NoError(tb, err)
	guard, err := auth.NewGuard(config.Security{Auth: &config.Auth{Users: map[string]config.User{
		admin: {PasswordHash: string(hash), Role: config.Role{ReadWrite: []string{"*"}}},
		every: {PasswordHash: string(hash), Role: config.Role{ReadOnly: []string{"*"}, ReadWrite: []string{"role=role0", "role=role1", "role=role2", "role=role3"}}},
		half:  {PasswordHash: string(hash), Role: config.Role{ReadWrite: []string{"role=role0", "role=role3"}}},
	}}}, methods, log)
	require.NoError(tb, err)
	guard.Follow(core.Inventory)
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
	n.console, err = New(Options{Backend: gateway.Backend{Guard: guard, Intake: server, Conn: conn}, Drafts: core.Store, Log: log})
	require.NoError(tb, err)
}

func (n *network) step(action func(*store.State)) {
	require.NoError(n.tb, n.core.Store.Step(n.tb.Context(), func(st *store.State) error {
		action(st)
		return nil
	}))
}

func masterOf(st *store.State, name change.Target) rules.Master {
	return rules.Master{Target: name, Node: node, Term: st.Target(name).Term}
}

func (n *network) connect(names ...change.Target) {
	n.step(func(st *store.State) {
		for _, name := range names {
			m, err := rules.BeginTerm(st, rules.Assign(st, name, node))
			require.NoError(n.tb, err)
			if st.Target(name).Baseline == 0 {
				_, err = rules.Rescope(st, m, rules.Arrival{Base: st.Target(name).Revision})
			}
			require.NoError(n.tb, errors.Join(err, rules.Synchronized(st, m, nil)))
		}
	})
}

// setting returns diffs that set a leaf to the name of each target.
func (n *network) setting(path leaf.Path, names []change.Target) map[change.Target]leaf.Diff {
	diffs := map[change.Target]leaf.Diff{}
	for _, name := range names {
		diffs[name] = leaf.Diff{{Path: path, New: leaf.Value(fmt.Sprintf(`"%s"`, name))}}
	}
	return diffs
}

func (n *network) apply(id string, diffs map[change.Target]leaf.Diff) change.Index {
	r := change.Request{Message: id}
	if len(refusers[id]) > 1 { // Otherwise the first refusal ends it for all.
		r.Isolation = change.ReadCommitted
	}
	return n.send(store.Submission{ID: id, Caller: "test", Targets: slices.Sorted(maps.Keys(diffs)), Request: r}, diffs)
}

func (n *network) accept(id, file string) store.Submission {
	r, err := change.Parse("file", []byte(file))
	require.NoError(n.tb, err)
	sub, err := n.core.Accept(auth.With(n.tb.Context(), auth.System("test")), id, r)
	require.NoError(n.tb, err)
	return sub
}

// request applies a change file.
func (n *network) request(file string) {
	sub := n.accept("", file)
	planned, err := n.core.Planner.Plan(n.tb.Context(), sub)
	require.NoError(n.tb, err)
	require.Nil(n.tb, planned.Refused)
	n.send(sub, planned.Diffs)
}

// send takes a transaction as far as it can go.
func (n *network) send(sub store.Submission, diffs map[change.Target]leaf.Diff) (i change.Index) {
	require.NoError(n.tb, n.core.Store.Submit(n.tb.Context(), sub))
	n.step(func(st *store.State) {
		var checked []rules.Checked
		for _, name := range sub.Targets {
			checked = append(checked, rules.Checked{Target: name, Base: st.Target(name).Revision, Diff: diffs[name]})
		}
		if sub.ID == "WARNED" {
			checked[len(checked)-1].Warning = "take care"
		}
		i = rules.Initialize(st, rules.NewTransaction(sub.ID, sub.Request), sub.Targets, 2).Index
		rules.Validate(st, i, checked)
		rules.Commit(st, i)
	})
	n.deliver(sub.ID)
	return i
}

// refusers has, by the ID of a transaction, the targets that refuse it.
var refusers = map[string][]change.Target{"refused": {"t99"}, "TWICE": {"t98", "t99"}}

// deliver answers for the devices of a committed transaction, if all of them are reachable.
func (n *network) deliver(id string) {
	n.step(func(st *store.State) {
		i := st.ByID(id).Index
		rules.Release(st, i)
		for _, p := range slices.Repeat(st.Proposals(i), 2) { // The second round is for undos.
			job, err := rules.NextJob(st, masterOf(st, p.Target))
			var outcome rules.Outcome
			if job != nil && job.Action == rules.ActionSend && slices.Contains(refusers[id], p.Target) {
				outcome.Refusal = &rules.Refusal{Kind: failure.Precondition, Text: "no"}
			}
			if job != nil {
				err = rules.Report(st, masterOf(st, p.Target), job, outcome)
			}
			require.NoError(n.tb, err)
		}
	})
}

package intents_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/candidate"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/service/intents"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/store"
)

func on(name, listed string, more ...string) string {
	return "intent: " + name + "\nconfig: {leaf1: {" + listed + "}}\n" + append(more, "")[0]
}

func set(operations string) string { return "changes: {leaf1: {" + operations + "}}" }

func TestKeysAndMandatoryLeavesStayWhileSomethingNeedsThem(t *testing.T) {
	r := start(t, "")
	const peer = "/peers/peer[name=p]"
	r.do(on("a", `"/peers/peer[name=p]/asn": 1`), on("b", `"/peers/peer[name=p]/note": x`), "delete_intents: a")
	r.holds(peer, `/name="p"`, `/asn=1`, `/note="x"`)
	r.do("delete_intents: b")
	r.holds(peer)

	// A mandatory leaf that no intent ever listed is something else.
	r.do(set(`update: {"/peers/peer[name=p]/asn": 2}`), on("b", `"/peers/peer[name=p]/note": x`), "delete_intents: b")
	r.holds(peer, `/name="p"`, `/asn=2`)

	r.do(on("a", `/system/ssh: {}`), set(`update: {/system/ssh/port: 22}`), "delete_intents: a")
	r.holds("/system/ssh", `/port=22`)
	r.do(on("a", `/system/ssh/port: 22`), "delete_intents: a")
	r.holds("/system")
	require.Empty(t, r.violations())
}

func TestAnOrderedListHasOneOwner(t *testing.T) {
	r := start(t, "")
	order := func(want ...string) {
		t.Helper()
		require.Equal(t, want, r.Devices["leaf1"].Order("/policy/rule"))
	}
	r.do(on("a", `/policy/rule: [{name: z}, {name: b}]`), on("a", `/policy/rule: [{name: m}, {name: b}, {name: z}]`))
	order("[name=m]", "[name=b]", "[name=z]")
	r.refuses(on("b", `/policy/rule: [{name: q}]`, "priority: 5"), "intents b and a both list entries of /policy/rule")
	require.Contains(t, r.do(set(`replace: {/policy/rule: [{name: z}, {name: x}, {name: m}, {name: b}]}`)), "intent a owns /policy/rule")
	r.do("sync_intents: a")
	order("[name=m]", "[name=x]", "[name=b]", "[name=z]")
	r.do(on("a", `/policy/rule: [{name: z}, {name: m}]`, "exclusive: /policy"))
	order("[name=z]", "[name=m]")

	r.do(set(`add: {/system/search: theirs}`), on("c", `/system/search: [y, x]`), on("c", `/system/search: [w, x, y]`))
	r.holds("/system/search", `=["theirs","w","x","y"]`)
	require.Equal(t, map[string]change.IntentState{"a": change.InSync, "c": change.InSync}, r.states())
}

func TestPriorityDecidesAChoice(t *testing.T) {
	r := start(t, "")
	r.do(on("a", `/system/clock/zone-name: CET`))
	r.refuses(on("b", `/system/clock/utc-offset: 60`), "intents a and b disagree on the choice zone in /system/clock")
	r.do(on("b", `/system/clock/utc-offset: 60`, "priority: 1"), "sync_intents: a")
	r.holds("/system/clock", `/utc-offset=60`)
	require.Equal(t, change.Overruled, r.states()["a"])
	r.do(on("b", `/system/clock/utc-offset: 60`, "priority: -1"))
	r.holds("/system/clock", `/zone-name="CET"`)
	r.do("delete_intents: a")
	r.holds("/system/clock", `/utc-offset=60`)
}

func TestExclusiveRemovesWhatNoIntentLists(t *testing.T) {
	r := start(t, "")
	r.do(set(`update: {/peers/peer: [{name: old, asn: 1}, {name: p, asn: 1, note: x}], /system/search: [a, b]}`),
		on("other", `"/peers/peer[name=q]/asn": 3`), on("a", `"/peers/peer[name=p]/asn": 2, /system/search: b`, "exclusive: [/peers, /system/search]"))
	r.holds("/peers/peer", `[name=p]/name="p"`, `[name=p]/asn=2`, `[name=q]/name="q"`, `[name=q]/asn=3`)
	r.holds("/system/search", `=["b"]`)
	require.Contains(t, r.do(set(`update: {"/peers/peer[name=p]/note": y}`)), "intent a owns /peers/peer[name=p]/note")
	require.Equal(t, map[string]change.IntentState{"a": change.Overridden, "other": change.InSync}, r.states())
	require.Contains(t, r.do("sync_intents: '*'"), "intent a puts back /peers/peer[name=p]/note, changed by admin in transaction 4")
}

func TestVariablesAreDataAndMakeAnIntentOutOfDate(t *testing.T) {
	r := start(t, "")
	const file = `intent: a
config:
  role=leaf:
    /system/hostname: ${target}-${labels.role} $${x}
    /ports/port[name=${vars.port}]/config/description: ${vars.text}
    /peers/peer: ${vars.bgp.peers}
`
	const vars = `{"port":"e1]/x[y=*","text":"${target}","bgp":{"peers":[{"name":"p","asn":1}]}}`
	r.describe("leaf1", "leaf", vars)
	r.refuses(file, "leaf2: file.yaml:5: intent a: ${vars.port} is not set")
	r.describe("leaf2", "leaf", `{"port":"*"}`)
	r.refuses(file, "cannot stand in a path")
	r.describe("leaf2", "spine", vars)
	r.do(file)
	r.holds("/system", `/hostname="leaf1-leaf ${x}"`)
	r.holds(`/ports/port[name=e1\]/x[y=*]/config/d`, `escription="${target}"`)
	r.holds("/peers/peer[name=p]", `/name="p"`, `/asn=1`)

	// The intent outlives a time in which it matches nothing.
	r.describe("leaf1", "spare", vars)
	require.Equal(t, change.OutOfDate, r.states()["a"])
	r.do(file)
	r.holds("/")
	r.describe("leaf2", "leaf", vars)
	require.Equal(t, change.OutOfDate, r.states()["a"])
	r.do("sync_intents: '*'")
	require.Equal(t, `"leaf2-leaf ${x}"`, r.Devices["leaf2"].Leaf("/system/hostname"))
	require.Equal(t, change.InSync, r.states()["a"])
	r.refuses("intent: a\nconfig: {role=laef: {/system/banner: x}}", `no target matches "role=laef"`)
}

func TestOnlyPruneDeletesAndOnlyItsOwnSource(t *testing.T) {
	r := start(t, "")
	r.do(on("a", `/system/hostname: a`, "source: git"), on("b", `/system/banner: b`, "source: git"),
		on("c", `/system/password: c`, "source: other"), on("d", `/system/search: d`), on("b", `/system/banner: b2`))
	r.refuses(on("c", `/system/password: x`, "source: git"), `intent c came from the source "other"`)
	r.do(on("a", `/system/hostname: a`, "source: git\nprune: true"))
	r.holds("/system", `/hostname="a"`, `/password="c"`, `/search=["d"]`)
}

func TestRevertFollowsOwnership(t *testing.T) {
	r := start(t, "")
	r.do(on("a", `/system/hostname: x`), on("b", `/system/hostname: x`), "delete_intents: b", on("c", `/system/banner: x`), on("a", `/system/hostname: y`))
	r.refuses("revert: 3", "5 later wrote /system/hostname")
	r.do("revert: 4")
	r.holds("/system", `/hostname="y"`)
	require.Equal(t, map[string]change.IntentState{"a": change.InSync}, r.states())
	require.Empty(t, r.violations())
}

func TestAnIntentWaitsForFirstContact(t *testing.T) {
	r := start(t, "leaf1")
	for p, value := range map[string]string{"/system/search": `["theirs"]`, "/system/hostname": `"factory"`, "/peers/peer[name=old]/asn": "1"} {
		require.NoError(t, r.Devices["leaf1"].Alter(p, value))
	}
	tx, err := r.Run(r.Admin, parse(t, on("a", `/system: {search: ours, hostname: a}`, "exclusive: /peers")), transaction.UntilCommitted)
	require.NoError(t, err)
	r.Devices["leaf1"].Online()
	_, err = r.Await(r.Admin, tx, transaction.UntilEnded)
	require.NoError(t, err)
	r.holds("/", `system/hostname="a"`, `system/search=["theirs","ours"]`)
	require.Equal(t, change.InSync, r.states()["a"])
	r.do("rollback: 1")
	r.holds("/system", `/hostname="factory"`, `/search=["theirs"]`)
	require.Empty(t, r.states())
	require.Empty(t, r.violations())
}

func TestAnOvertakenRequestIsRefused(t *testing.T) {
	r := start(t, "")
	r.do(on("a", `/system/hostname: one`))
	for file, meanwhile := range map[string]string{
		"sync_intents: a":   on("a", `/system/hostname: two`),
		"delete_intents: a": "intent: a\nconfig: {'*': {/system/hostname: three}}",
	} {
		r.do(on("a", `/system/hostname: one`))
		sub, err := r.Accept(r.Admin, "", parse(t, file))
		require.NoError(t, err)
		r.do(meanwhile)
		plan, err := r.Planner.Plan(r.Admin, sub)
		require.NoError(t, err)
		require.ErrorContains(t, plan.Refused.Err(), "another transaction changed intent a")
	}
}

func TestACallerSeesOnlyItsOwnTargets(t *testing.T) {
	r := start(t, "")
	r.do("intent: both\nconfig: {'*': {/system/password: s3cret}}", "intent: hidden\nconfig: {leaf2: {/system/banner: x}}")
	limited := r.As("limited", "leaf1")
	report, err := intents.New(r.Core).Show(limited, "both")
	require.NoError(t, err)
	require.True(t, report.Withheld)
	require.Equal(t, []change.Target{"leaf1"}, report.Targets)
	_, err = intents.New(r.Core).Show(limited, "hidden")
	require.True(t, failure.NotFound.Is(err), err)
	for _, file := range []string{on("both", `/system/banner: x`), "intent: new\nconfig: {'*': {/system/banner: x}}\ntargets: leaf1", "delete_intents: hidden"} {
		_, err = r.Run(limited, parse(t, file), transaction.UntilApplied)
		require.True(t, failure.Denied.Is(err), err)
		require.NotContains(t, err.Error(), "leaf2")
	}
	r.do("intent: both\nconfig: {'*': {/system/password: other}}\ntargets: leaf2")
	r.holds("/system", `/password="s3cret"`)
	require.Equal(t, change.OutOfDate, r.states()["both"])
	_, err = r.Run(limited, parse(t, "sync_intents: both\ntargets: leaf1"), transaction.UntilApplied)
	require.NoError(t, err)
	r.holds("/system", `/password="other"`)

	blind := auth.With(t.Context(), auth.NewCaller("blind", config.Role{ReadWrite: []string{"*"}, HideSecrets: true}))
	report, err = intents.New(r.Core).Show(blind, "both")
	require.NoError(t, err)
	require.True(t, report.Withheld)
	_, err = history.New(r.Core).Export(blind, nil, "", 0, "")
	require.ErrorContains(t, err, "holds secrets")
	_, err = history.New(r.Core).Export(blind, nil, "/system/banner", 0, "")
	require.NoError(t, err)
}

func TestVerifyChecksOwnersAndPruningKeepsThem(t *testing.T) {
	r := start(t, "")
	r.do(on("a", `/system/hostname: one`))
	first, err := r.Planner.Stored(r.Admin, "a")
	require.NoError(t, err)
	r.do(on("a", `/system/hostname: two`))
	blamed, err := history.New(r.Core).Blame(r.Admin, "leaf1", "/")
	require.NoError(t, err)
	require.Len(t, blamed, 1)
	require.Equal(t, []string{"a"}, blamed[0].Intents)

	_, latest, err := r.Store.Revisions(r.Admin)
	require.NoError(t, err)
	require.NoError(t, r.Store.MoveHorizon(r.Admin, latest))
	require.NoError(t, r.Store.Collect(r.Admin, time.Now().Add(2*time.Hour)))
	_, err = r.Store.Definition(r.Admin, first.Digest())
	require.True(t, failure.NotFound.Is(err), err)
	require.Equal(t, change.InSync, r.states()["a"])
	require.Empty(t, r.violations())

	require.NoError(t, r.Store.Step(r.Admin, func(st *store.State) error {
		st.Write("leaf1", leaf.Diff{{Path: "/@owned/b", New: `{"priority":0,"leaves":{"/system/hostname":"other"}}`}}, rules.Author{})
		return nil
	}))
	var texts string
	for _, v := range r.violations() {
		texts += v.Text
	}
	require.Contains(t, texts, "intent b owns leaves, and has no definition")
	require.Contains(t, texts, "intents a and b disagree on /system/hostname")
}

func TestAddAndRemove(t *testing.T) {
	r := start(t, "")
	const vlans = `"/ports/port[name=e]/config/vlans"`
	r.do(set("remove: {" + vlans + ": 10}"))
	r.holds("/")
	r.do(set("add: {"+vlans+": [30, 10]}"), set("add: {"+vlans+": [20, 10]}, remove: {"+vlans+": [30, 40]}"))
	r.holds("/ports/port[name=e]/config/vlans", "=[10,20]")
	r.refuses(set("add: {/system/hostname: x}"), "add and remove are for the members of a leaf-list")

	candidates := candidate.New(r.Core)
	c, err := candidates.Begin(r.Admin, "")
	require.NoError(t, err)
	for _, operation := range []string{"remove: {" + vlans + ": 10}", "add: {" + vlans + ": [5, 10]}", "remove: {" + vlans + ": 20}"} {
		require.NoError(t, candidates.Write(r.Admin, c.ID, parse(t, set(operation)).Changes, nil))
	}
	tx, err := candidates.Commit(r.Admin, c.ID, change.Request{}, transaction.Options{})
	require.NoError(t, err)
	_, err = r.Await(r.Admin, tx, transaction.UntilEnded)
	require.NoError(t, err)
	r.holds("/ports/port[name=e]/config/vlans", "=[5,10]")
	r.do(set("remove: {" + vlans + ": [5, 10]}"))
	r.holds("/ports/port[name=e]/config/vlans")
}

package console

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

func TestPagesAreBoundedAndWhole(t *testing.T) {
	s := size{targets: 500, transactions: 200, leaves: 10_000}
	n := startNetwork(t, s)
	for _, p := range quickPages {
		v := n.view(p.path)
		assert.Equal(t, http.StatusOK, v.Code, p.path)
		assert.False(t, v.later, "%s is not in its first answer", p.path)
	}
	for _, trouble := range []string{"/transactions/3", "/transactions/LAST"} {
		assert.Regexp(t, `(?s)class="card part">\s*<header><h3><a href="/targets/t99">`, n.get(trouble), "the last target comes first")
	}
	assert.Contains(t, n.get("/transactions?before=3"), "and 497 more")
	assert.Contains(t, n.get("/transactions?before=3"), "Adds 10000 leaves under /interfaces")
	assert.Contains(t, n.get("/targets/t0?search=ETH002499%5D/config/m"), "1 leaf found")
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
		"/changes/review?revert=1":     {`name</i> &#34;(eth\d+)`, s.leaves / 4},
		"/changes/review?draft=PASTED": {`name</i> &#34;(eth\d+)`, s.leaves / 4},
		"/targets/t0?search=MTU":       {`\[name=(eth\d+)\]/config/mtu<`, s.leaves / 4},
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
	n.apply("long", map[change.Target]leaf.Diff{"t1": long})
	assert.Contains(t, n.get(fmt.Sprint("/transactions/", s.transactions+1)), "more bytes")
	assert.Contains(t, n.get("/targets/t1?search=name"), "more bytes")
	assert.Contains(t, n.get("/transactions"), "Adds 200 leaves under /vlans")

	assert.Contains(t, n.get("/targets?state=drifted"), "No targets here")
	n.step(func(st *store.State) { st.Target("t321").Drifted = 1 })
	assert.Contains(t, n.get("/targets?state=drifted"), "/targets/t321")
	assert.Contains(t, n.get("/?by=site"), "t321: drifted", "its group is on the first page")
	n.step(func(st *store.State) { st.Target("gone").Queue = []rules.Index{1} })
	assert.Contains(t, n.get("/targets?state=unreachable"), "it is not in the inventory")
	n.step(func(st *store.State) { st.Target("gone").Queue = nil })
	assert.NotContains(t, n.get("/targets?state=unreachable"), "gone")

	for _, p := range slices.Concat(searchPages, taskPages) {
		n.get(p.path)
	}

	n.trouble()
	for _, p := range troubledPages {
		n.get(p.path)
	}
	assert.Regexp(t, `(?s)class="card part">\s*<header><h3><a href="/targets/t98">.*/targets/t99"`, n.get("/transactions/TWICE"))
	assert.Contains(t, n.get("/transactions/WARNED"), "take care")
	assert.NotContains(t, n.get("/targets/t2"), "interfaces")

	n.plan()
	for _, p := range plannedPages {
		n.get(p.path)
	}
	assert.Contains(t, n.get("/rollouts"), "to 500 targets")
	assert.Regexp(t, `(?s)500 targets in 1 batch.*change to 500 targets needs approval.*t0<.* and 495 more`, n.get("/rollouts/at-once"))
	assert.Regexp(t, `(?s)Batch 451<.*Batch 500<.*451–500 of 500`, n.get("/rollouts/singly?offset=450"))
	assert.NotContains(t, n.get("/rollouts/singly?offset=450"), "Batch 450<")
	assert.Contains(t, n.get("/rollouts/all"), "Review and approve")
	assert.Contains(t, n.get("/rollouts/all/abort"), "No device will change")
	n.user = half
	for _, p := range halfPages {
		assert.NotRegexp(t, `/targets/t[12]"`, n.get(p.path))
	}
	assert.Regexp(t, `(?s)250 targets in 1 batch.*change to 250 targets needs approval.*See the diffs.* and 245 more`, n.get("/rollouts/at-once"))
	assert.NotContains(t, n.get("/rollouts/at-once"), "Abort")
	assert.Contains(t, n.get("/intents/all"), "Release")
	n.user = admin
	assert.Contains(t, n.get("/intents"), "in sync")
	override := leaf.Diff{{Path: "/system/config/login-banner", Old: `"Welcome"`, New: `"Mine"`}}
	n.apply("override", map[change.Target]leaf.Diff{"t7": override, "t8": override})
	assert.Regexp(t, `(?s)overridden.*/targets/t7.*/targets/t8`, n.get("/intents/all"))
	n.apply("restore", map[change.Target]leaf.Diff{"t7": override.Invert()})
	assert.NotContains(t, n.get("/intents/all"), "/targets/t7")
	assert.Contains(t, n.get("/intents/all"), "/targets/t8")
	n.request("intent: few\nconfig: {t9: {/system/config/hostname: nine}}")
	assert.Contains(t, n.get("/intents"), "/intents/few")
	n.request("delete_intents: [few]")
	assert.NotContains(t, n.get("/intents"), "/intents/few")
}

package rules_test

import (
	"flag"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

var deep = flag.Bool("deep", false, "explore the larger scopes too, which takes minutes")

// scope is a set of behaviours to explore in full: at each place in the log, any of its requests.
type scope struct {
	name   string
	log    [][]request
	faults faults
	deep   bool
}

// changes returns a change on each given set of targets ("a", "ab"), with each of the settings.
func changes(targets string, settings ...change.Request) (all []request) {
	for names := range strings.FieldsSeq(targets) {
		for _, s := range settings {
			r := request{Request: s}
			for _, name := range names {
				r.targets = append(r.targets, change.Target(name))
			}
			all = append(all, r)
		}
	}
	return all
}

// rollbacks returns every form of rollback of the first n transactions.
func rollbacks(n rules.Index) (all []request) {
	for i := rules.Index(1); i <= n; i++ {
		for _, isolation := range []change.Isolation{change.Serializable, change.ReadCommitted} {
			for _, andLater := range []bool{false, true} {
				all = append(all, request{Request: change.Request{Rollback: i, AndLater: andLater, Isolation: isolation}})
			}
		}
	}
	return all
}

func scopes() []scope {
	var (
		allOrNothing = change.Request{Isolation: change.Serializable, OnReject: change.Undo}
		alone        = change.Request{Isolation: change.ReadCommitted, OnReject: change.Undo}
		table        = []change.Request{
			allOrNothing, alone,
			{Isolation: change.Serializable, OnReject: change.Hold}, {Isolation: change.ReadCommitted, OnReject: change.Hold},
		}
		confirmed []change.Request
	)
	for _, cell := range table {
		cell.ConfirmWithin = change.Duration(time.Minute)
		confirmed = append(confirmed, cell)
	}
	anyChange := changes("a b ab", table...)
	anything := func(n rules.Index) []request { return slices.Concat(anyChange, rollbacks(n-1)) }
	both, oneOrBoth := changes("ab", table...), changes("a ab", allOrNothing, alone)
	sync := changes("a", change.Request{Sync: []change.Target{"a"}})
	return []scope{
		{name: "one of each fault", faults: faults{refusals: 1, outages: 1},
			log: [][]request{both, changes("ab", allOrNothing), {rollbacks(1)[1], rollbacks(2)[4]}}},
		{name: "an abort in between", faults: faults{aborts: 1},
			log: [][]request{oneOrBoth, oneOrBoth, changes("a b ab", allOrNothing, alone)}},
		{name: "a refused undo", faults: faults{refusals: 2},
			log: [][]request{changes("a", table...), slices.Concat(oneOrBoth, rollbacks(1)[:1]), slices.Concat(rollbacks(1)[:2], sync)}},
		{name: "confirmation", faults: faults{refusals: 1, outages: 1},
			log: [][]request{changes("ab", confirmed...), slices.Concat(changes("a", allOrNothing), rollbacks(1)[:1])}},
		{name: "a removed target", faults: faults{removals: 1},
			log: [][]request{slices.Concat(oneOrBoth, changes("ab", confirmed[:2]...)), slices.Concat(both[:2], rollbacks(1)[:1]), rollbacks(1)[:2]}},
		{name: "prepare on one device", faults: faults{refusals: 1, outages: 1, validators: validators{true, false}},
			log: [][]request{{both[0], both[2], changes("ab", confirmed[0])[0]}, slices.Concat(changes("a", allOrNothing), rollbacks(1)[:1])}},
		{name: "prepare on both, with lapses", faults: faults{refusals: 1, lapses: 2, validators: validators{true, true}},
			log: [][]request{both[:3], slices.Concat(changes("b ab", allOrNothing), rollbacks(1)[:1])}},

		{name: "three that prepare, with every fault", deep: true, faults: faults{refusals: 2, lapses: 1, removals: 1, validators: validators{true, true}},
			log: [][]request{both, slices.Concat(changes("a ab", allOrNothing), rollbacks(1)[:2]), slices.Concat(both[:1], rollbacks(2)[1:5:5], sync)}},
		{name: "two that prepare, with two outages", deep: true, faults: faults{refusals: 1, outages: 2, lapses: 1, validators: validators{true, true}},
			log: [][]request{both[:3], slices.Concat(both[:1], rollbacks(1)[:1])}},
		{name: "three with a removed target and a refusal", deep: true, faults: faults{removals: 1, refusals: 1},
			log: [][]request{slices.Concat(both, changes("ab", confirmed[:2]...)), slices.Concat(oneOrBoth, rollbacks(1)), slices.Concat(oneOrBoth, rollbacks(2))}},
		{name: "any three with two refusals and an abort", deep: true, faults: faults{refusals: 2, aborts: 1},
			log: [][]request{anything(1), anything(2), anything(3)}},
		{name: "three with a refusal and an outage", deep: true, faults: faults{refusals: 1, outages: 1},
			log: [][]request{both, slices.Concat(changes("b ab", allOrNothing, alone), rollbacks(1)[:1]), slices.Concat(both[:2], rollbacks(2)[1:6])}},
		{name: "four with a refusal", deep: true, faults: faults{refusals: 1},
			log: [][]request{oneOrBoth, both, slices.Concat(oneOrBoth, rollbacks(2)), rollbacks(3)}},
		{name: "confirmation among three", deep: true, faults: faults{refusals: 2},
			log: [][]request{changes("a ab", table...), changes("ab", confirmed...), slices.Concat(oneOrBoth, rollbacks(2), sync)}},
	}
}

// TestExplore runs the production rules in every interleaving of each scope, and checks Order, Consistency and
// Isolation at each step. No state is stuck: there is no cycle, and wherever nothing has to happen, all has ended.
func TestExplore(t *testing.T) {
	for _, s := range scopes() {
		if s.deep && !*deep {
			continue
		}
		t.Run(s.name, func(t *testing.T) { explore(t, func() *world { return newWorld(s.faults) }, s.log) })
	}
}

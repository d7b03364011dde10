package rules_test

import (
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// TestExploreOperations runs the production rules in every interleaving of requests with what operators do around them.
// It checks that a leaf which nobody asked to change never changes on a device, and that each printed way out unblocks.
func TestExploreOperations(t *testing.T) {
	var (
		confirmed = change.Request{ConfirmWithin: change.Duration(time.Minute)}
		held      = change.Request{OnReject: change.Hold}
		first     = slices.Concat(changes("a", change.Request{}, confirmed), changes("ab", change.Request{}))
		backwards = []request{
			{Request: change.Request{Rollback: 1, AndLater: true}}, {Request: change.Request{Revert: 1}},
			changes("a", change.Request{Restore: change.Baseline})[0],
		}
		anything = slices.Concat(changes("a", change.Request{}, change.Request{Import: []change.Target{"a"}}), backwards)
	)
	for _, s := range []struct {
		name                            string
		may                             operations
		wide, volatile, contacted, deep bool
		log                             [][]request
	}{
		{name: "first contact and a wider model", may: operations{scopes: 1, refusals: 1}, volatile: true, log: [][]request{first, anything}},
		{name: "out of scope and back", may: operations{scopes: 2, alterations: 1}, wide: true, contacted: true, log: [][]request{first, backwards}},
		{name: "drift and import", may: operations{alterations: 1}, contacted: true, log: [][]request{first, anything, backwards}},
		{name: "another address", may: operations{moves: 1}, volatile: true, contacted: true, log: [][]request{first, anything}},
		{name: "a backup", may: operations{backups: 1}, contacted: true, log: [][]request{first, first[:1]}},
		{name: "another master", may: operations{rivals: 1}, contacted: true, log: [][]request{first}},
		{name: "a rename and a removal", may: operations{renames: 1, removals: 1, refusals: 1}, contacted: true,
			log: [][]request{changes("ab", change.Request{}, held), backwards[:2]}},
		{name: "a rename, a removal and an address while devices prepare", contacted: true,
			may: operations{renames: 1, removals: 1, moves: 1, refusals: 1, validators: validators{true, true}}, log: [][]request{changes("ab", change.Request{}, held)}},
		{name: "a scope while a device prepares", contacted: true, wide: true,
			may: operations{scopes: 2, validators: validators{true, false}}, log: [][]request{changes("ab", change.Request{})}},
		{name: "a backup while a device prepares", contacted: true,
			may: operations{backups: 1, validators: validators{true, false}}, log: [][]request{changes("ab", change.Request{})}},
		{name: "a backup, an address and a scope", deep: true, may: operations{scopes: 1, moves: 1, backups: 1}, volatile: true, contacted: true,
			log: [][]request{first, anything}},
	} {
		if s.deep && !*deep {
			continue
		}
		t.Run(s.name, func(t *testing.T) {
			explore(t, func() *site { return newSite(s.may, s.wide, s.volatile, s.contacted) }, s.log)
		})
	}
}

func (w *site) moves() (moves []moveIn[site]) {
	for n := range w.log {
		i, tx := rules.Index(n+1), &w.log[n].tx
		add := func(name string, optional bool, do func(*site)) {
			moves = append(moves, moveIn[site]{name, number(i), optional, do})
		}
		switch {
		case tx.Uncommitted() && tx.Failure != nil:
			add("abort", false, func(w *site) { rules.Abort(w, i) })
		case tx.Status == change.Pending && rules.CanValidate(w, i):
			add("validate", false, func(w *site) { w.validate(i) })
		case tx.Status == change.Validated:
			add("commit", false, func(w *site) { rules.Commit(w, i) })
		case tx.Status == change.Committed && tx.Unreleased > 0:
			add("release", false, func(w *site) { rules.Release(w, i) })
		case tx.Status == change.Unconfirmed:
			add("confirm", true, func(w *site) { _ = rules.Confirm(w, i) }) // It is refused once the time is up.
		}
		if tx.NeedsConfirmation() && tx.Deadline.After(w.now) || tx.Status == change.Pending && tx.Kind == change.KindImport && !w.now.After(tx.Created) && !rules.CanValidate(w, i) {
			add("time passes for", false, func(w *site) { w.now = w.now.Add(time.Hour) })
		} else if tx.NeedsConfirmation() {
			add("expire", false, func(w *site) { rules.Expire(w, i) })
		}
	}
	for t := range targetCount {
		add := func(name string, optional bool, do func(*site)) {
			moves = append(moves, moveIn[site]{name, letter(t), optional, do})
		}
		switch e, target := &w.ends[t], &w.targets[t]; {
		case target.Removed, e.superseded && !target.Takeover:
		case e.stage == disconnected:
			add("connect", false, func(w *site) { w.connect(t) })
		case e.stage == termBegun:
			add("prepare", false, func(w *site) { w.prepare(t) })
		case len(target.Queue) > 0:
			add("work on", false, func(w *site) { w.work(t, false) })
			if w.may.refusals > 0 {
				add("a Set is refused by", true, func(w *site) { w.work(t, true) })
			}
		}
	}
	return w.operatorMoves(moves)
}

func (w *site) operatorMoves(moves []moveIn[site]) []moveIn[site] {
	add := func(name string, possible bool, do func(*site)) {
		if possible {
			moves = append(moves, moveIn[site]{name, letter(-1), true, do})
		}
	}
	a := &w.targets[0]
	add("the scope of a changes", w.may.scopes > 0, func(w *site) {
		w.may.scopes, w.wide = w.may.scopes-1, !w.wide
		w.disconnect(0)
	})
	add("somebody alters what is outside the scope of a", w.may.alterations > 0 && w.may.scopes > 0 && a.Scope == w.scope(0) && !w.wide && len(a.Queue)+len(a.Stuck) == 0, func(w *site) {
		w.may.alterations--
		w.ends[0].config[extra], w.ends[0].asked[extra] = 8, false
	})
	add("a drifts", w.may.alterations > 0 && w.may.scopes == 0 && !w.wide, func(w *site) {
		w.may.alterations--
		w.ends[0].config[factory] = 8
	})
	add("a gets the address of another device", w.may.moves > 0, func(w *site) {
		w.may.moves--
		w.ends[0] = end{config: config{7, 7, 7, 7}, address: "there"}
		w.disconnect(0)
	})
	add("another master claims a", w.may.rivals > 0, func(w *site) {
		w.may.rivals--
		w.ends[0].election = 1 << 40
	})
	add("a is renamed", w.may.renames > 0, (*site).rename)
	add("b is removed", w.may.removals > 0, func(w *site) {
		w.may.removals--
		rules.Drop(w, "b")
		w.targets[1].Removed = true
	})
	add("a backup is taken", w.may.backups > 0 && w.backup == nil, func(w *site) {
		backup := new(site)
		backup.copyFrom(w)
		w.backup = backup
	})
	add("the backup is restored", w.may.backups > 0 && w.backup != nil, (*site).restore)
	return moves
}

func (w *site) rename() {
	w.may.renames, w.spare = w.may.renames-1, rules.Target{Name: "a2"}
	rules.Rename(w, "a", "a2", func() {
		for n := range w.log {
			if p := &w.log[n].proposals[0]; p.Index != 0 {
				p.Target = "a2"
			}
		}
	})
	w.targets[0], w.spare = w.spare, w.targets[0]
	w.disconnect(0)
}

func (w *site) restore() {
	w.may.backups--
	now := w.now
	w.memory.copyFrom(&w.backup.memory)
	w.now, w.checker, w.backup = now, w.backup.checker, nil
	for t := range targetCount {
		w.targets[t].Term += 1000
		w.targets[t].Doubt = ""
		w.targets[t].Suspect(rules.DoubtRestored)
		w.disconnect(t)
		// What the device got after the backup is news to the store, and is not to be lost.
		for _, e := range w.sure(t, w.drift(t)) {
			w.ends[t].asked[e.Path[0]-'0'] = false
		}
	}
}

func (w *site) checkEvents() { w.checker = w.follow(w.checker) }

// checkState requires that a change which is reported as undone is not on its device.
func (w *site) checkState() {
	for n := range w.log {
		for t, p := range w.log[n].proposals {
			if w.log[n].tx.Kind == change.KindChange && p.State == change.ProposalUndone && w.may.backups == 0 && w.ends[t].asked[extra] {
				demand(w.ends[t].config[extra] != byte(p.Index), "Consistency: %d is reported as undone, and %s has it", p.Index, p.Target)
			}
		}
	}
}

var advice = regexp.MustCompile(`"lockstep (sync|import|rollback|confirm|takeover) (\w+)( --and-later)?"`)

// checkRest follows each command that a blocked target prints, and whatever is printed next, until nothing is blocked.
func (w *site) checkRest() { w.unblock(0) }

func (w *site) unblock(steps int) {
	for t := range w.targets {
		target := &w.targets[t]
		printed := target.Reason
		if held := target.Held(); held != nil {
			printed = held.Text()
		}
		if target.Removed || printed == "" {
			continue
		}
		ways := advice.FindAllStringSubmatch(printed, -1)
		demand(len(ways) > 0 && steps < 4, "Way out: after %d commands it is still so that %s", steps, printed)
		for _, way := range ways {
			next := new(site)
			next.copyFrom(w)
			next.obey(way[0], way[1], way[2], way[3] != "")
			next.unblock(steps + 1)
		}
		return
	}
	for n := range w.log {
		demand(w.log[n].tx.Status.Ended(), "Way out: nothing is printed, and %d is stuck as %s", n+1, w.log[n].tx.Status)
	}
}

func (w *site) obey(command, verb, word string, andLater bool) {
	index, _ := strconv.Atoi(word) // It is a number or a name.
	names, logged := []change.Target{change.Target(word)}, len(w.log)
	switch verb {
	case "takeover":
		rules.Takeover(w, names[0])
	case "confirm":
		err := rules.Confirm(w, rules.Index(index))
		demand(err == nil, "Way out: %s fails: %v", command, err)
	case "rollback":
		w.submit(request{Request: change.Request{Rollback: rules.Index(index), AndLater: andLater}})
	case "sync":
		w.submit(request{change.Request{Sync: names}, names})
	case "import":
		w.submit(request{change.Request{Import: names}, names})
	}
	if runToRest(w); verb != "takeover" && verb != "confirm" {
		demand(len(w.log) > logged, "Way out: %s is refused", command)
		demand(w.log[logged].tx.Failure == nil, "Way out: %s fails: %v", command, w.log[logged].tx.Failure)
	}
}

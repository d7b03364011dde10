package rules_test

import (
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/protocol/trace"
)

// A site is the second kind of world. Its masters never fail, and instead its operators change what surrounds
// the protocol: the scope, the address and the name of the target a, the inventory, and the store itself.
type site struct {
	memory
	ends    [targetCount]end
	backup  *site
	may     operations
	checker *trace.Checker
	// requests counts those that were submitted, since not every entry of the log is one.
	requests int
	// wide is set while the scope of a has the extra leaves, and volatile if a is not persistent.
	wide, volatile bool
}

// The leaves of a site's devices.
const (
	shared     = 0 // every change writes it
	extra      = 1 // in the wide scope only, where every change writes it
	factory    = 2 // no change writes it
	farFactory = 3 // no change writes it, and it is in the wide scope only
)

// end is a target's device, and its session.
type end struct {
	config   config
	address  string
	election rules.Term
	master   rules.Master
	stage    stage
	// asked marks the leaves that somebody has asked to change since they got their values from elsewhere.
	asked [farFactory + 1]bool
	// superseded is set while the device refuses the session's election ID.
	superseded bool
}

// operations is what may still be done to a site.
type operations struct {
	scopes, alterations, moves, renames, removals, backups, rivals, refusals byte
	validators                                                               validators
}

func newSite(may operations, wide, volatile, contacted bool) *site {
	w := &site{may: may, wide: wide, volatile: volatile, checker: new(trace.Checker)}
	w.now = time.Unix(1, 0)
	for t := range targetCount {
		w.targets[t].Name = targetName(t)
		w.ends[t] = end{config: config{9, 9, 9, 9}, address: "here"}
		if w.disconnect(t); contacted || t > 0 {
			w.connect(t)
			w.prepare(t)
			w.checkEvents()
		}
	}
	return w
}

func (w *site) copyFrom(other *site) {
	w.memory.copyFrom(&other.memory)
	w.ends, w.backup, w.may, w.checker = other.ends, other.backup, other.may, other.checker
	w.requests, w.wide, w.volatile = other.requests, other.wide, other.volatile
}

func (w *site) fingerprint(b []byte) []byte {
	b = w.memory.fingerprint(b)
	for t := range w.ends {
		e := &w.ends[t]
		b = append(append(append(b, e.config[:]...), e.address...), byte(e.stage))
		b = appendFlags(appendFlags(b, e.asked[:]...), e.superseded, w.targets[t].Term < e.election, w.wide)
	}
	if w.backup != nil {
		b = w.backup.memory.fingerprint(b)
	}
	m := w.may
	return append(b, byte(w.requests), m.scopes, m.alterations, m.moves, m.renames, m.removals, m.backups, m.rivals, m.refusals)
}

func (w *site) logged() int { return w.requests }

func (w *site) name(t int) change.Target { return w.targets[t].Name }

func (w *site) scope(t int) rules.Scope {
	if w.wide && t == 0 {
		return rules.Scope{Outline: "wide"}
	}
	return rules.Scope{Outline: "narrow"}
}

func inScope(s rules.Scope, e leaf.Edit) bool {
	n := e.Path[0] - '0'
	return s.Outline == "wide" || s.Outline == "narrow" && n != extra && n != farFactory
}

func (w *site) within(t int, d leaf.Diff) leaf.Diff {
	return d.Where(func(e leaf.Edit) bool { return inScope(w.scope(t), e) })
}

func (w *site) applied(t int) config { return w.committed[t].with(rules.Unapplied(w, w.name(t))) }

// drift leaves out what has not been read yet.
func (w *site) drift(t int) leaf.Diff {
	return w.within(t, w.applied(t).diff(w.ends[t].config)).Where(func(e leaf.Edit) bool { return inScope(w.targets[t].Scope, e) })
}

func (w *site) sure(t int, d leaf.Diff) leaf.Diff {
	unsure := rules.Unsure(w, w.name(t))
	return d.Where(func(e leaf.Edit) bool { return !slices.Contains(unsure, e.Path) })
}

func (w *site) ask(t int, d leaf.Diff) {
	for _, e := range d {
		w.ends[t].asked[e.Path[0]-'0'] = true
	}
}

// write is the only way in which Lockstep changes a device.
func (w *site) write(t int, d leaf.Diff) {
	e := &w.ends[t]
	for _, edit := range e.config.diff(e.config.with(d)) {
		demand(e.asked[edit.Path[0]-'0'], "Unasked: leaf %s of %s goes from %s to %s, and nobody asked for that", edit.Path, w.name(t), edit.Old, edit.New)
	}
	e.config = e.config.with(d)
}

func (w *site) disconnect(t int) {
	e := &w.ends[t]
	e.master, e.stage, e.superseded = rules.Assign(w, w.name(t), "node"), disconnected, false
}

func (w *site) connect(t int) {
	e := &w.ends[t]
	must(rules.Arrive(w, e.master, e.address))
	var err error
	e.master, err = rules.BeginTerm(w, e.master)
	must(err)
	e.stage, e.superseded = termBegun, false
}

// prepare does what a session does between connecting and its first job.
func (w *site) prepare(t int) {
	e, target := &w.ends[t], &w.targets[t]
	known, overwrite := target.Baseline != 0, target.Doubt == rules.DoubtOverruled
	if target.Doubt != "" && !overwrite && len(w.sure(t, w.drift(t))) > 0 {
		must(rules.Differ(w, e.master, ""))
		return
	}
	if !w.claim(t) {
		return
	}
	if target.Scope != w.scope(t) {
		w.rescope(t)
		return
	}
	var resent leaf.Diff
	if overwrite || known && w.volatile && t == 0 {
		resent = w.drift(t).Invert()
		w.write(t, resent)
	}
	must(rules.Succeed(w, e.master, "", w.may.validators[t]))
	must(rules.Synchronized(w, e.master, resent))
	e.stage = idle
}

func (w *site) claim(t int) bool {
	e := &w.ends[t]
	for e.master.Term < e.election {
		next, possible, err := rules.Outbid(w, e.master)
		must(err)
		if e.master = next; !possible {
			must(rules.Disconnect(w, e.master, "run "+failure.Command("takeover", w.name(t))))
			e.stage, e.superseded = disconnected, true
			return false
		}
	}
	e.election = e.master.Term
	return true
}

func (w *site) rescope(t int) {
	target, at := &w.targets[t], w.applied(t)
	a := rules.Arrival{Base: target.Revision, Scope: w.scope(t), Noted: true}
	a.Diff = w.sure(t, w.within(t, at.diff(w.ends[t].config))).Where(func(e leaf.Edit) bool { return !inScope(target.Scope, e) })
	at = at.with(a.Diff)
	for _, p := range rules.Waiting(w, target.Name) {
		wanted := w.Diff(p)
		if w.Transaction(p.Index).Kind != change.KindChange {
			wanted = a.Beneath()(wanted)
		}
		a.Rebased, at = append(a.Rebased, at.diff(at.with(wanted))), at.with(wanted)
	}
	done, err := rules.Rescope(w, w.ends[t].master, a)
	must(err)
	demand(done, "the scope of %s is not taken", target.Name)
}

// work does a target's next job, if it has one.
func (w *site) work(t int, refuses bool) {
	e := &w.ends[t]
	job, err := rules.NextJob(w, e.master)
	if must(err); job == nil || !w.claim(t) {
		return
	}
	diff := leaf.Compose(append(job.Retry, job.Diff))
	if job.Action == rules.ActionSync {
		diff = w.drift(t).Invert()
	}
	var outcome rules.Outcome
	beyond := len(w.within(t, diff)) < len(diff)
	if refuses || beyond {
		outcome = rules.Outcome{Refusal: &rules.Refusal{Kind: failure.Precondition}, Unsent: beyond && !job.Again}
	}
	if refuses {
		w.may.refusals--
	} else if job.Action != rules.ActionPrepare && (!beyond || job.Action == rules.ActionUndo) {
		w.write(t, w.within(t, diff))
	}
	must(rules.Report(w, e.master, job, outcome))
}

func (w *site) submit(r request) {
	w.requests++
	var targets []change.Target
	for _, name := range r.targets {
		targets = append(targets, w.name(targetNumber(name)))
	}
	if subject := w.Transaction(r.Revert); subject != nil && subject.Writes() {
		for _, p := range w.Proposals(r.Revert) {
			targets = append(targets, p.Target)
		}
	}
	targets = slices.DeleteFunc(targets, func(name change.Target) bool { return w.Target(name).Removed })
	if r.Rollback != 0 {
		targets, _ = rules.RollbackTargets(w, r.Rollback, r.AndLater)
	}
	if len(targets) == 0 {
		return
	}
	for _, name := range targets {
		if t := targetNumber(name); r.Kind() == change.KindSync || r.Kind() == change.KindImport {
			w.ask(t, w.drift(t))
			for _, p := range rules.Waiting(w, name) {
				w.ask(t, w.Diff(p))
			}
		}
	}
	rules.Initialize(w, rules.NewTransaction("", r.Request), targets, maxLog)
}

// validate stands in for the planner.
func (w *site) validate(i rules.Index) {
	tx := w.Transaction(i)
	if f := rules.Objection(w, i); f != nil {
		rules.Fail(w, i, f)
		return
	}
	var checked []rules.Checked
	for _, p := range w.Proposals(i) {
		t, c := targetNumber(p.Target), rules.Checked{Target: p.Target, Base: w.Target(p.Target).Revision}
		from, possible := w.committed[t], true
		switch c.Scope = w.scope(t); tx.Kind {
		case change.KindChange:
			c.Diff = w.within(t, from.diff(config{byte(i), byte(i), from[factory], from[farFactory]}))
			w.ask(t, c.Diff)
		case change.KindRevert:
			subject := w.Proposal(tx.Subject, p.Target)
			c.Diff = w.within(t, rules.Effect(w, subject).Invert())
			possible = subject.InForce && from.with(c.Diff.Invert()) == from
		case change.KindRestore:
			to := from
			for at := w.targets[t].Head; at != 0; at = w.Proposal(at, p.Target).Previous {
				to = to.with(rules.Effect(w, w.Proposal(at, p.Target)).Invert())
			}
			c.Diff = w.within(t, from.diff(to))
		case change.KindRollback:
			plan, _ := rules.RollbackPlan(w, tx.Subject, tx.AndLater)
			possible = !slices.ContainsFunc(plan, func(q *rules.Proposal) bool {
				undo := rules.Effect(w, q)
				return q.Target == p.Target && !rules.Pinned(w, q.Index) && len(w.within(t, undo)) < len(undo)
			})
		case change.KindImport:
			c.Diff, c.Scope, possible = w.drift(t), w.targets[t].Scope, w.targets[t].Baseline != 0
			w.ask(t, c.Diff)
		}
		if !possible {
			rules.Fail(w, i, rules.Failf(failure.Precondition, "it cannot be planned"))
			return
		}
		if tx.Kind != change.KindChange && w.targets[t].Doubt == rules.DoubtRestored {
			w.ask(t, config{}.diff(config{1, 1})) // Whoever takes a change back names its leaves, whatever they hold now.
		}
		if tx.Writes() {
			checked = append(checked, c)
		}
	}
	rules.Validate(w, i, checked)
}

package rules_test

import (
	"fmt"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/protocol/trace"
)

// The exploration has two targets. The second is not persistent.
const (
	targetCount   = 2
	nonPersistent = 1
	// maxLog is the longest log: the explored transactions, and those of an operator who clears up after them.
	maxLog = 9
)

func targetName(t int) change.Target { return [...]change.Target{"a", "b"}[t] }

func targetNumber(name change.Target) int { return int(name[0] - 'a') }

// config is a configuration. Change i sets leaf 0, which all share, and leaf i, which is its own, both to i.
// So a configuration shows which changes it holds, and which of them came last.
type config [maxLog + 1]byte

// holding returns the configuration that the changes in a set of indexes make.
func holding(changes set) (c config) {
	for i := range rules.Index(maxLog + 1) {
		if changes.has(i) {
			c[0], c[i] = byte(i), byte(i)
		}
	}
	return c
}

func toValue(b byte) leaf.Value {
	if b == 0 {
		return leaf.Absent
	}
	return leaf.Value("0123456789"[b : b+1])
}

func (c config) diff(to config) (d leaf.Diff) {
	for n := range c {
		if c[n] != to[n] {
			d = append(d, leaf.Edit{Path: leaf.Path("0123456789"[n : n+1]), Old: toValue(c[n]), New: toValue(to[n])})
		}
	}
	return d
}

func (c config) with(d leaf.Diff) config {
	for _, e := range d {
		c[e.Path[0]-'0'] = 0
		if e.New != leaf.Absent {
			c[e.Path[0]-'0'] = e.New[0] - '0'
		}
	}
	return c
}

// set holds indexes.
type set uint16

func (s set) has(i rules.Index) bool { return s&(1<<i) != 0 }
func only(i rules.Index) set         { return 1 << i }

// memory is a rules.State without a database.
type memory struct {
	log       []logEntry
	targets   [targetCount]rules.Target
	committed [targetCount]config
	revision  rules.Revision
	now       time.Time
	baselines [targetCount][]rules.Baseline
	// spare is the record of the other name that a renamed target has.
	spare rules.Target

	// wrote and events are the current action's.
	wrote  bool
	events []rules.Event
}

type logEntry struct {
	tx        rules.Transaction
	proposals [targetCount]rules.Proposal // Index is zero where there is none
	diffs     [targetCount]leaf.Diff
}

func (m *memory) copyFrom(other *memory) {
	log := append(m.log[:0], other.log...)
	*m = *other
	m.log, m.wrote, m.events = slices.Grow(log, 1), false, nil
}

func (m *memory) Transaction(i rules.Index) *rules.Transaction {
	if i == 0 || i >= m.NextIndex() {
		return nil
	}
	return &m.log[i-1].tx
}

func (m *memory) Proposals(i rules.Index) []*rules.Proposal {
	all := make([]*rules.Proposal, 0, targetCount)
	for t := range targetCount {
		if p := m.Proposal(i, targetName(t)); p != nil {
			all = append(all, p)
		}
	}
	return all
}

func (m *memory) Proposal(i rules.Index, name change.Target) *rules.Proposal {
	if p := &m.log[i-1].proposals[targetNumber(name)]; p.Index != 0 {
		return p
	}
	return nil
}

func (m *memory) NextIndex() rules.Index   { return rules.Index(len(m.log) + 1) }
func (m *memory) Revision() rules.Revision { return m.revision }
func (m *memory) Horizon() rules.Revision  { return 0 }
func (m *memory) Record(e rules.Event)     { m.events = append(m.events, e) }
func (m *memory) Now() time.Time           { return m.now }

func (m *memory) Append(tx *rules.Transaction, proposals []*rules.Proposal) {
	e := logEntry{tx: *tx}
	for _, p := range proposals {
		e.proposals[targetNumber(p.Target)] = *p
	}
	m.log = append(m.log, e)
}

func (m *memory) Diff(p *rules.Proposal) leaf.Diff {
	return m.log[p.Index-1].diffs[targetNumber(p.Target)]
}

func (m *memory) SetDiff(p *rules.Proposal, d leaf.Diff) {
	m.log[p.Index-1].diffs[targetNumber(p.Target)] = d
}

func (m *memory) Target(name change.Target) *rules.Target {
	if t := &m.targets[targetNumber(name)]; t.Name == name {
		return t
	}
	return &m.spare
}

func (m *memory) Claims(*rules.Proposal) []rules.Claim { return nil }

func (m *memory) Along(*rules.Proposal) leaf.Diff     { return nil }
func (m *memory) SetAlong(*rules.Proposal, leaf.Diff) {}

func (m *memory) Baselines(name change.Target) []rules.Baseline {
	return m.baselines[targetNumber(name)]
}

func (m *memory) AddBaseline(name change.Target, b rules.Baseline) {
	m.baselines[targetNumber(name)] = append(slices.Clip(m.Baselines(name)), b)
}

func (m *memory) Write(name change.Target, d leaf.Diff, _ rules.Author) rules.Revision {
	if !m.wrote {
		m.wrote = true
		m.revision++
	}
	c := &m.committed[targetNumber(name)]
	if c.with(d).with(d.Invert()) != *c {
		panic(violation(fmt.Sprintf("Consistency: %v is written to %s, which holds %v", d, name, *c)))
	}
	*c = c.with(d)
	return m.revision
}

// device is a device that arbitrates, with its master's memory, which a crash loses.
type device struct {
	config   config
	election rules.Term

	master  rules.Master
	stage   stage
	job     *rules.Job
	outcome rules.Outcome
	// late is a Set that a lost connection left in the network. It may arrive at any time, or never.
	late     leaf.Diff
	lateTerm rules.Term
	// resists is set while the device refuses to be synchronized, and removed once it has left the inventory.
	resists, removed bool
	// locked is the transaction that the device has validated, while its master keeps the lock.
	locked rules.Index
}

// stage is how far a master has come. There is a write to the store, or to the device, between any two.
type stage byte

const (
	disconnected stage = iota
	termBegun
	idle
	holdingJob
	answered
)

// world is one state of the exploration.
type world struct {
	memory
	devices [targetCount]device
	faults  faults
	ghost   ghost
	// checker is that of "lockstep verify", which must raise no false alarm. It is copied before it is changed.
	checker *trace.Checker
}

// faults is what may still go wrong.
type faults struct {
	// refusals counts Sets that a device refuses, with or without applying them.
	refusals byte
	// outages counts lost connections, restarts of a device, and crashes of the node.
	outages byte
	// aborts counts changes that are invalid or canceled.
	aborts byte
	// removals counts targets that are forced out of the inventory, for good.
	removals byte
	// lapses counts the times that a prepared device waits too long.
	lapses     byte
	validators validators
}

func newWorld(f faults) *world {
	w := &world{faults: f, checker: new(trace.Checker)}
	w.now = time.Unix(1, 0)
	for t := range targetCount {
		w.targets[t].Name = targetName(t)
		w.devices[t].master = rules.Assign(w, targetName(t), "node")
		w.beginTerm(t)
		w.synchronize(t)
	}
	w.checkEvents()
	return w
}

func (w *world) copyFrom(other *world) {
	w.memory.copyFrom(&other.memory)
	w.devices, w.faults, w.ghost, w.checker = other.devices, other.faults, other.ghost, other.checker
}

func appendFlags(b []byte, flags ...bool) []byte {
	var bits byte
	for _, f := range flags {
		if bits <<= 1; f {
			bits |= 1
		}
	}
	return append(b, bits)
}

func appendDiff(b []byte, d leaf.Diff) []byte {
	for _, e := range d {
		b = append(append(append(append(b, e.Path...), e.Old...), '>'), e.New...)
	}
	return append(b, ';')
}

// fingerprint is the same for stores that have the same future. It leaves out what no rule reads,
// and gives revisions and terms only as the comparisons that the rules make.
func (m *memory) fingerprint(b []byte) []byte {
	for n := range m.log {
		e := &m.log[n]
		tx := &e.tx
		b = appendFlags(append(append(b, tx.Kind[:4]...), tx.Status[:3]...), tx.Serializable())
		if !tx.Status.Ended() {
			b = appendFlags(append(b, tx.OnReject[0], byte(tx.Subject)), tx.AndLater, tx.Failure != nil, tx.Failure != nil && tx.Failure.Refusal,
				tx.ConfirmWithin > 0, tx.Confirmed, tx.Deadline.IsZero(), tx.Deadline.After(m.now), m.now.After(tx.Created) && tx.Kind == change.KindImport)
		}
		for t := range e.proposals {
			p := &e.proposals[t]
			b = append(append(append(b, p.State...), byte(p.Previous)), p.Scope.Outline...)
			b = appendFlags(b, p.InForce, p.Idle, p.Armed, p.Empty, tx.Status == change.Validated && p.Base == m.targets[t].Revision)
			if p.Index != 0 && (p.InForce || !p.State.AtRest() || p.State == change.ProposalStuck || p.State == change.ProposalApplied) {
				if b = appendDiff(b, e.diffs[t]); len(m.baselines[t]) > 0 {
					b = appendDiff(b, rules.Effect(m, p))
				}
			}
		}
	}
	for n := range m.targets {
		t := &m.targets[n]
		for _, list := range [...][]rules.Index{t.Queue, t.Uncommitted, t.Serializable, t.Stranded, t.Stuck} {
			for _, i := range list {
				b = append(b, byte(i))
			}
			b = append(b, ';')
		}
		b = append(append(append(b, byte(t.Head), byte(t.Confirming)), t.Link...), m.committed[n][:]...)
		b = append(append(append(append(b, t.Name...), t.Doubt...), t.Address...), t.Scope.Outline...)
		b = appendFlags(b, t.Resists, t.Differs, t.Takeover, t.Removed, t.Baseline != 0, t.Prepares)
		b = append(append(b, byte(t.Preparing)), t.Stage...)
	}
	return b
}

func (w *world) fingerprint(b []byte) []byte {
	b = w.memory.fingerprint(b)
	for t := range targetCount {
		d := &w.devices[t]
		b = append(append(b, byte(d.stage), byte(d.locked)), d.config[:]...)
		b = appendFlags(b, d.outcome.Refusal != nil, d.outcome.Armed, d.lateTerm >= d.election, d.resists, d.removed)
		if b = appendDiff(b, d.late); d.job != nil {
			b = append(append(b, byte(d.job.Index), byte(len(d.job.Retry))), d.job.Action...)
		}
	}
	return w.ghost.fingerprint(append(b, w.faults.refusals, w.faults.outages, w.faults.aborts, w.faults.removals, w.faults.lapses))
}

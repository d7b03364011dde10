package store

import (
	"cmp"
	"database/sql"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// State is the rules.State of a Step. It caches the records between steps, and notes which ones a step touches.
type State struct {
	sql      session
	now      time.Time
	counters counters
	cache    cache
	current  stepLog
	batch    batchLog
	audience *atomic.Pointer[Audience]
	mirror   *mirror
}

var _ rules.State = (*State)(nil)

type counters struct {
	loaded            bool
	writes            int64
	lastIndex         rules.Index
	revision, horizon rules.Revision
	// claiming counts the rollouts that other changes may not overlap.
	claiming int64
}

type cache struct {
	entries   map[rules.Index]*entry
	indexes   map[string]rules.Index
	targets   map[change.Target]*rules.Target
	baselines map[change.Target][]rules.Baseline
	// ended counts the proposals of the entries that may be evicted.
	ended int
}

func newCache() cache {
	return cache{entries: map[rules.Index]*entry{}, indexes: map[string]rules.Index{}, targets: map[change.Target]*rules.Target{}}
}

// entry is a cached transaction with what has been loaded of its proposals.
type entry struct {
	tx        *rules.Transaction
	proposals map[change.Target]*rules.Proposal
	sorted    []*rules.Proposal // nil until all are loaded
	contents  map[change.Target]*contents
}

// contents is a row of the table diffs.
type contents struct {
	diff, along leaf.Diff
	claims      []rules.Claim
}

func newState(s *Store) *State {
	return &State{sql: session{db: s.db, dialect: s.dialect}, cache: newCache(), audience: &s.audience, mirror: &s.mirror}
}

func (s *State) remember(tx *rules.Transaction) *entry {
	e := &entry{tx: tx, proposals: map[change.Target]*rules.Proposal{}, contents: map[change.Target]*contents{}}
	s.cache.entries[tx.Index], s.cache.indexes[tx.ID] = e, tx.Index
	if tx.Status.Ended() {
		s.cache.ended++
	}
	return e
}

func (s *State) entry(i rules.Index) *entry {
	if e, ok := s.cache.entries[i]; ok || i == 0 || i > s.counters.lastIndex {
		return e
	}
	var found []*rules.Transaction
	s.sql.query("SELECT record FROM transactions WHERE idx = ?", row{int64(i)}, records(&found))
	return s.remember(found[0]) // The log has no gaps.
}

// Transaction implements rules.State.
func (s *State) Transaction(i rules.Index) *rules.Transaction {
	e := s.entry(i)
	if e == nil {
		return nil
	}
	touch(&s.current.transactions, e.tx)
	return e.tx
}

// ByID returns the transaction with this ID, or nil.
func (s *State) ByID(id string) *rules.Transaction {
	i, ok := s.cache.indexes[id]
	if !ok {
		s.sql.query("SELECT idx FROM transactions WHERE id = ?", row{id}, into(&i))
	}
	return s.Transaction(i)
}

// Proposals implements rules.State.
func (s *State) Proposals(i rules.Index) []*rules.Proposal {
	e := s.entry(i)
	if e.sorted == nil {
		e.sorted = []*rules.Proposal{}
		s.sql.query("SELECT record FROM proposals WHERE idx = ? ORDER BY target", row{int64(i)}, records(&e.sorted))
		for n, p := range e.sorted {
			e.sorted[n] = cmp.Or(e.proposals[p.Target], p)
			e.proposals[p.Target] = e.sorted[n]
		}
	}
	for _, p := range e.sorted {
		touch(&s.current.proposals, p)
	}
	return e.sorted
}

// Proposal implements rules.State.
func (s *State) Proposal(i rules.Index, target change.Target) *rules.Proposal {
	e := s.entry(i)
	if e.proposals[target] == nil && e.sorted == nil {
		var found []*rules.Proposal
		s.sql.query("SELECT record FROM proposals WHERE idx = ? AND target = ?", row{int64(i), string(target)}, records(&found))
		if len(found) > 0 {
			e.proposals[target] = found[0]
		}
	}
	p := e.proposals[target]
	if p != nil {
		touch(&s.current.proposals, p)
	}
	return p
}

// Target implements rules.State.
func (s *State) Target(name change.Target) *rules.Target {
	t := s.cache.targets[name]
	if t == nil {
		t = &rules.Target{Name: name}
		s.sql.query("SELECT record FROM targets WHERE name = ?", row{string(name)}, into(record[rules.Target]{t}))
		s.cache.targets[name] = t
	}
	touch(&s.current.targets, t)
	return t
}

// NextIndex implements rules.State.
func (s *State) NextIndex() rules.Index { return s.counters.lastIndex + 1 }

// Append implements rules.State.
func (s *State) Append(tx *rules.Transaction, proposals []*rules.Proposal) {
	s.counters.lastIndex, tx.Sketch.Width = tx.Index, len(proposals)
	e := s.remember(tx)
	e.sorted = append([]*rules.Proposal{}, proposals...)
	put(&s.current.transactions, tx, rules.Transaction{})
	for _, p := range proposals {
		e.proposals[p.Target], e.contents[p.Target] = p, &contents{}
		put(&s.current.proposals, p, rules.Proposal{})
	}
	if tx.Noted() {
		s.submitNote(tx)
	}
}

func (s *State) contents(p *rules.Proposal) *contents {
	e := s.entry(p.Index)
	if e.contents[p.Target] == nil {
		c := &contents{}
		s.sql.query("SELECT scopes, diff, along FROM diffs WHERE idx = ? AND target = ?", row{int64(p.Index), string(p.Target)},
			into(packedClaims{&c.claims}, packedDiff{&c.diff}, packedDiff{&c.along}))
		e.contents[p.Target] = c
		s.cache.ended += len(c.diff)
	}
	return e.contents[p.Target]
}

// Diff implements rules.State. A diff is never changed in place, so the caller may keep it.
func (s *State) Diff(p *rules.Proposal) leaf.Diff { return s.contents(p).diff }

// Claims implements rules.State.
func (s *State) Claims(p *rules.Proposal) []rules.Claim { return s.contents(p).claims }

// edit returns a proposal's contents, to be changed.
func (s *State) edit(p *rules.Proposal) *contents {
	c := s.contents(p)
	if _, ok := s.current.contents[p]; !ok {
		put(&s.current.contents, p, *c)
	}
	return c
}

// SetDiff implements rules.State.
func (s *State) SetDiff(p *rules.Proposal, diff leaf.Diff) {
	if p.InForce && p.Revision != 0 {
		s.newEdition()
	}
	s.edit(p).diff, p.Gist = diff, gistFor(diff)
}

// Along implements rules.State.
func (s *State) Along(p *rules.Proposal) leaf.Diff { return s.contents(p).along }

// SetAlong implements rules.State.
func (s *State) SetAlong(p *rules.Proposal, along leaf.Diff) { s.edit(p).along = along }

// SetClaims records what a proposal writes beside its diff: a subtree that it deletes or replaces, a leaf
// that it sets to the value it has. They count when writes are checked for overlap, and the device is held to them.
func (s *State) SetClaims(p *rules.Proposal, claims []rules.Claim) {
	c := s.edit(p)
	c.claims = slices.DeleteFunc(slices.Clone(claims), func(claim rules.Claim) bool {
		_, edited := c.diff.At(claim.Path)
		return edited && claim.Whole == ""
	})
}

// Write implements rules.State.
func (s *State) Write(target change.Target, diff leaf.Diff, by rules.Author) rules.Revision {
	if len(s.current.writes) == 0 {
		s.counters.revision++
	}
	put(&s.current.writes, target, append(s.current.writes[target], write{diff, by}))
	return s.counters.revision
}

// Revision implements rules.State.
func (s *State) Revision() rules.Revision { return s.counters.revision }

// Horizon implements rules.State.
func (s *State) Horizon() rules.Revision { return s.counters.horizon }

// Record implements rules.State.
func (s *State) Record(e rules.Event) {
	s.current.events = append(s.current.events, e)
	if tx := s.Transaction(e.Index); tx != nil {
		tx.Sketch.Note(e.Kind, s.now.Sub(tx.Created))
	}
}

// Now implements rules.State. On PostgreSQL it is the database's clock, so that nodes need not agree on the time.
func (s *State) Now() time.Time { return s.now }

func (s *State) loadCounters(query string, extra ...any) {
	c := counters{loaded: true}
	s.sql.query(query, nil, func(rows *sql.Rows) error {
		return rows.Scan(append(row{&c.writes, &c.lastIndex, &c.revision, &c.horizon, &c.claiming}, extra...)...)
	})
	if c != s.counters {
		s.counters, s.cache = c, newCache()
	}
}

// touch notes a record's value before the step, once.
func touch[T any](before *map[*T]T, r *T) {
	if _, ok := (*before)[r]; !ok {
		put(before, r, *r)
	}
}

func put[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}

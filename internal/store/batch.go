package store

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/notice"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// stepLog holds what one step touched, with the values from before it.
type stepLog struct {
	transactions map[*rules.Transaction]rules.Transaction
	proposals    map[*rules.Proposal]rules.Proposal
	targets      map[*rules.Target]rules.Target
	contents     map[*rules.Proposal]contents
	writes       map[change.Target][]write
	events       []rules.Event
}

// batchLog holds what the steps of one database transaction changed. Each record is written once, at the end.
type batchLog struct {
	before       counters
	transactions map[*rules.Transaction]bool
	proposals    map[*rules.Proposal]bool
	targets      map[*rules.Target]bool
	contents     map[*rules.Proposal]bool
	topics       map[Topic]bool
	events       []rules.Event
}

func (s *State) beginBatch() {
	const columns = "writes, last_index, revision, horizon, claiming"
	s.now = time.Now()
	switch {
	case s.sql.dialect.shared:
		// The clock is read outside the locking query, and so after any wait for the lock.
		s.loadCounters("SELECT c.*, clock_timestamp() FROM (SELECT "+columns+" FROM counters FOR UPDATE) c", &s.now)
	case !s.counters.loaded:
		s.loadCounters("SELECT " + columns + " FROM counters")
	}
	s.now = s.now.UTC().Round(0)
	s.batch = batchLog{before: s.counters}
}

func (s *State) step(action func(*State) error) error {
	s.current = stepLog{}
	before := s.counters
	if err := action(s); err != nil {
		s.undoStep(before)
		return err
	}
	s.keepStep()
	return nil
}

func (s *State) undoStep(before counters) {
	for p, was := range s.current.contents {
		*s.contents(p) = was
	}
	for i := before.lastIndex + 1; i <= s.counters.lastIndex; i++ {
		s.evict(s.cache.entries[i])
	}
	s.counters = before
	restore(s.current.transactions)
	restore(s.current.proposals)
	restore(s.current.targets)
}

func restore[T any](before map[*T]T) {
	for r, was := range before {
		*r = was
	}
}

func (s *State) keepStep() {
	for tx, was := range s.current.transactions {
		if *tx == was {
			continue
		}
		put(&s.batch.transactions, tx, true)
		s.post(notice.OfTransaction(&was, tx))
		// The counts move with every device's answer, and concern few of those who wait.
		s.announce(OnProposals(tx.Index))
		if was.Open, was.Unreleased, was.Sketch = tx.Open, tx.Unreleased, tx.Sketch; *tx != was {
			s.announce(OnTransaction(tx.ID), OnLog)
		}
	}
	for p, was := range s.current.proposals {
		if *p != was {
			put(&s.batch.proposals, p, true)
		}
		if p.State != was.State && p.State.InFlight() {
			s.announce(OnJob(p.Target))
		}
	}
	for t, was := range s.current.targets {
		if t.Equal(&was) {
			continue
		}
		put(&s.batch.targets, t, true)
		s.post(notice.OfTarget(&was, t))
		if t.Mastership != was.Mastership || t.Turns().Apply != was.Turns().Apply || len(t.Serializable) < len(was.Serializable) {
			s.announce(OnTarget(t.Name))
		}
		if t.Identity != was.Identity || t.Differs != was.Differs || len(t.Gaps) != len(was.Gaps) {
			s.announce(OnJob(t.Name), OnTarget(t.Name))
		}
		if t.Scope != was.Scope {
			s.announce(OnTarget(t.Name))
		}
		if t.Turns().Commit != was.Turns().Commit {
			s.announce(OnCommitTurn(t.Name))
		}
	}
	for p := range s.current.contents {
		put(&s.batch.contents, p, true)
	}
	s.batch.events = append(s.batch.events, s.current.events...)
	s.writeLeaves()
}

// announce wakes the watchers of these topics, on every node, once the batch is durable.
func (s *State) announce(topics ...Topic) {
	for _, topic := range topics {
		put(&s.batch.topics, topic, true)
	}
}

func (s *State) endBatch() ([]Topic, []rules.Event) {
	b := &s.batch
	if len(b.transactions)+len(b.proposals)+len(b.targets)+len(b.contents)+len(b.events) > 0 || s.counters != b.before {
		s.counters.writes++
		s.writeRecords()
	}
	topics := slices.Collect(maps.Keys(b.topics))
	if s.sql.dialect.shared && len(topics) > 0 {
		s.sql.exec("SELECT pg_notify('"+channel+"', ?)", notification(topics))
	}
	s.sql.finish()
	s.mirror.follow(b.before.writes, s.counters.writes, b.targets)
	s.trimCache()
	events := b.events
	s.current, s.batch = stepLog{}, batchLog{}
	return topics, events
}

const upsertProposal = "ON CONFLICT (idx, target) DO UPDATE SET record = excluded.record"

func (s *State) writeRecords() {
	b, c := &s.batch, s.counters
	s.sql.insert("INSERT INTO transactions (idx, id, status, created, record)",
		"ON CONFLICT (idx) DO UPDATE SET status = excluded.status, record = excluded.record",
		rowsOf(b.transactions, byIndex, func(tx *rules.Transaction) row {
			return row{int64(tx.Index), tx.ID, string(tx.Status), tx.Created.UnixNano(), encode(tx)}
		}))
	if c.lastIndex > b.before.lastIndex {
		s.sql.exec(`UPDATE transactions SET caller = COALESCE((SELECT s.caller FROM submissions s WHERE s.id = transactions.id), ''),
			backdated = CASE WHEN created < (SELECT max(t.created) FROM transactions t WHERE t.backdated = 0) THEN 1 ELSE 0 END
			WHERE idx > ?`, int64(b.before.lastIndex))
	}
	s.sql.insert("INSERT INTO proposals (idx, target, record)", upsertProposal,
		rowsOf(b.proposals, byProposal, func(p *rules.Proposal) row { return row{int64(p.Index), string(p.Target), encode(p)} }))
	s.sql.insert("INSERT INTO troubles (idx, kind, target)", "ON CONFLICT DO NOTHING", troubleRows(b.proposals))
	s.sql.insert("INSERT INTO targets (name, written, record)", "ON CONFLICT (name) DO UPDATE SET written = excluded.written, record = excluded.record",
		rowsOf(b.targets, byName, func(t *rules.Target) row { return row{string(t.Name), c.writes, encode(t)} }))
	s.sql.insert("INSERT INTO diffs (idx, target, scopes, diff, along, marks)",
		"ON CONFLICT (idx, target) DO UPDATE SET scopes = excluded.scopes, diff = excluded.diff, along = excluded.along, marks = excluded.marks",
		rowsOf(b.contents, byProposal, func(p *rules.Proposal) row {
			diff, marks := packMarked(s.Diff(p))
			return row{int64(p.Index), string(p.Target), packClaims(s.Claims(p)), diff, packDiff(s.Along(p)), marks}
		}))
	if len(b.events) > 0 {
		s.sql.exec("INSERT INTO events (seq, recorded, events) VALUES (?, ?, ?)", c.writes, s.now.UnixNano(), encode(b.events))
	}
	s.sql.exec("UPDATE counters SET writes = ?, last_index = ?, revision = ?, horizon = ?, claiming = ?",
		c.writes, int64(c.lastIndex), int64(c.revision), int64(c.horizon), c.claiming)
}

func byIndex(a, b *rules.Transaction) int { return cmp.Compare(a.Index, b.Index) }

func byName(a, b *rules.Target) int { return cmp.Compare(a.Name, b.Name) }

func byProposal(a, b *rules.Proposal) int {
	return cmp.Or(cmp.Compare(a.Index, b.Index), cmp.Compare(a.Target, b.Target))
}

// rowsOf returns rows in the order of their table's key, so that the database visits each of its pages once.
func rowsOf[T any](changed map[*T]bool, order func(a, b *T) int, toRow func(*T) row) []row {
	rows := make([]row, 0, len(changed))
	for _, r := range slices.SortedFunc(maps.Keys(changed), order) {
		rows = append(rows, toRow(r))
	}
	return rows
}

func encode[T any](value T) string {
	text, err := json.Marshal(value)
	must(err)
	return string(text)
}

// maxEnded bounds, roughly, the proposals and edits of ended transactions that stay cached for their waiters.
const maxEnded = 4096

func (s *State) trimCache() {
	for tx := range s.batch.transactions {
		if e := s.cache.entries[tx.Index]; tx.Status.Ended() {
			s.cache.ended += 1 + len(e.proposals)
			clear(e.contents)
		}
	}
	if s.cache.ended <= maxEnded {
		return
	}
	for _, e := range s.cache.entries {
		if e.tx.Status.Ended() {
			s.evict(e)
		}
	}
	s.cache.ended, s.cache.baselines = 0, nil
}

func (s *State) evict(e *entry) {
	delete(s.cache.entries, e.tx.Index)
	delete(s.cache.indexes, e.tx.ID)
}

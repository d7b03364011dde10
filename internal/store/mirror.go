package store

import (
	"cmp"
	"context"
	"database/sql"
	"slices"
	"sync"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Generation orders the changes to the targets' records, as one node has learnt of them. Zero is before the first.
type Generation int64

// mirror keeps a copy of every target's record. This node's writer keeps it up to date, and only
// what other nodes have changed is read from the database.
type mirror struct {
	// reading is held by the one caller that catches up with the database.
	reading sync.Mutex

	mu     sync.Mutex
	loaded bool
	// writes is the value of counters.writes that the copies are true of.
	writes int64
	byName map[change.Target]*mirrored
	// changes is in the order of generations. Those that are outdated are dropped from time to time.
	changes []*mirrored
}

type mirrored struct {
	// record is nil once there is a later one.
	record     *rules.Target
	generation Generation
}

// Targets returns every target that the store knows, sorted by name. The records are shared, and must not be changed.
func (s *Store) Targets(ctx context.Context) ([]*rules.Target, error) {
	targets, _, err := s.TargetsSince(ctx, 0)
	slices.SortFunc(targets, func(a, b *rules.Target) int { return cmp.Compare(a.Name, b.Name) })
	return targets, err
}

// TargetsSince returns the records that have changed after a generation, in no order, and the generation to ask with next.
// It costs what it returns. The records are shared, and must not be changed. A record is never removed, only blanked.
func (s *Store) TargetsSince(ctx context.Context, since Generation) ([]*rules.Target, Generation, error) {
	if err := s.catchUp(ctx); err != nil {
		return nil, since, err
	}
	m := &s.mirror
	m.mu.Lock()
	defer m.mu.Unlock()
	var targets []*rules.Target
	for _, c := range slices.Backward(m.changes) {
		if c.generation <= since {
			break
		}
		if c.record != nil {
			targets = append(targets, c.record)
		}
	}
	return targets, m.generation(), nil
}

// Knows returns a function that reports whether the store has a record under a name.
func (s *Store) Knows(ctx context.Context) (func(change.Target) bool, error) {
	return func(name change.Target) bool {
		s.mirror.mu.Lock()
		defer s.mirror.mu.Unlock()
		return s.mirror.byName[name] != nil
	}, s.catchUp(ctx)
}

func (m *mirror) generation() Generation {
	if len(m.changes) == 0 {
		return 0
	}
	return m.changes[len(m.changes)-1].generation
}

func (s *Store) catchUp(ctx context.Context) error {
	m := &s.mirror
	m.reading.Lock()
	defer m.reading.Unlock()
	m.mu.Lock()
	have, loaded := m.writes, m.loaded
	m.mu.Unlock()
	var latest int64
	if err := s.read(ctx, "SELECT writes FROM counters", nil, into(&latest)); err != nil || loaded && latest == have {
		return err
	}
	if !loaded || latest < have { // The database was restored under this node.
		have = -1
	}
	var records []*rules.Target
	if err := s.read(ctx, "SELECT c.writes, t.record FROM counters c LEFT JOIN targets t ON t.written > ?", row{have}, func(rows *sql.Rows) error {
		var text sql.NullString
		if err := rows.Scan(&latest, &text); err != nil || !text.Valid {
			return err
		}
		t := new(rules.Target)
		records = append(records, t)
		return record[rules.Target]{t}.Scan(text.String)
	}); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	// The writer may have gone further meanwhile.
	if have < 0 || latest > m.writes {
		m.update(latest, records)
	}
	return nil
}

// follow takes the records that this node has written, unless other nodes wrote before it.
func (m *mirror) follow(from, to int64, written map[*rules.Target]bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.loaded || m.writes != from {
		return
	}
	records := make([]*rules.Target, 0, len(written))
	for t := range written {
		records = append(records, new(*t))
	}
	m.update(to, records)
}

func (m *mirror) update(to int64, records []*rules.Target) {
	m.loaded, m.writes = true, to
	next := m.generation() + 1
	for _, t := range records {
		if earlier := m.byName[t.Name]; earlier != nil {
			earlier.record = nil
		}
		put(&m.byName, t.Name, &mirrored{t, next})
		m.changes = append(m.changes, m.byName[t.Name])
	}
	if len(m.changes) > 2*len(m.byName) {
		m.changes = slices.DeleteFunc(m.changes, func(c *mirrored) bool { return c.record == nil })
	}
}

package paging

import (
	"container/list"
	"sync"
	"time"
)

const (
	// memoRows bounds the places of targets that are kept, at a few bytes each.
	memoRows = 2_000_000
	// memoIdle is how long an answer that nobody asks for is kept.
	memoIdle = time.Hour
	// entryRows is what an answer counts for by itself.
	entryRows = 200
	// boardRows is what each target counts for in a board of intents.
	boardRows = 20
)

type key struct {
	question string
	// An answer holds while this is the same. It is a pointer.
	version any
}

// memo keeps what follows from the inventory alone: the targets that a selector stands for, their groups, and the descriptions
// in their models. It also holds the boards of intents, which keep themselves true.
// It has the latest answer to each question, and drops those that were used least recently.
type memo struct {
	mu      sync.Mutex
	room    int
	entries map[string]*list.Element
	recent  list.List
	sweep   *time.Timer
}

type entry struct {
	key
	answer any
	rows   int
	used   time.Time
}

func newMemo(rows int) *memo {
	m := &memo{room: rows, entries: map[string]*list.Element{}}
	m.sweep = time.AfterFunc(memoIdle, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.trim()
	})
	return m
}

// remember returns the answer to a question, which nobody may change. work makes it, and says how many rows it has.
func remember[Answer any](m *memo, k key, work func() (Answer, int, error)) (Answer, error) {
	if kept, ok := m.find(k).(Answer); ok {
		return kept, nil
	}
	answer, rows, err := work()
	if err == nil {
		m.keep(&entry{key: k, answer: answer, rows: rows + entryRows, used: time.Now()})
	}
	return answer, err
}

func (m *memo) find(k key) any {
	m.mu.Lock()
	defer m.mu.Unlock()
	at := m.entries[k.question]
	if at == nil || at.Value.(*entry).key != k {
		return nil
	}
	m.recent.MoveToFront(at)
	at.Value.(*entry).used = time.Now()
	return at.Value.(*entry).answer
}

func (m *memo) keep(e *entry) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if old := m.entries[e.question]; old != nil {
		m.drop(old)
	}
	m.entries[e.question] = m.recent.PushFront(e)
	m.room -= e.rows
	m.trim()
}

func (m *memo) trim() {
	for last := m.recent.Back(); last != nil; last = m.recent.Back() {
		if m.room >= 0 && time.Since(last.Value.(*entry).used) < memoIdle {
			m.sweep.Reset(memoIdle)
			return
		}
		m.drop(last)
	}
}

func (m *memo) drop(at *list.Element) {
	e := m.recent.Remove(at).(*entry)
	delete(m.entries, e.question)
	m.room += e.rows
}

// Package memo keeps answers that took long to work out.
package memo

import (
	"container/list"
	"sync"
	"time"
)

// Key names an answer.
type Key struct {
	Question string
	// An answer holds while this is the same. It is comparable.
	Version any
}

// Memo has the latest answer to each question, and drops those that were used least recently. It is safe for concurrent use.
type Memo struct {
	mu      sync.Mutex
	room    int
	idle    time.Duration
	entries map[string]*list.Element
	recent  list.List
	sweep   *time.Timer
}

type entry struct {
	Key
	answer any
	size   int
	used   time.Time
}

// New returns a memo for answers whose sizes add up to room. The one that was used last stays, even if it is larger.
// An answer that nobody asks for goes after the idle time.
func New(room int, idle time.Duration) *Memo {
	m := &Memo{room: room, idle: idle, entries: map[string]*list.Element{}}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sweep = time.AfterFunc(idle, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.trim()
	})
	return m
}

// Remember returns the answer to a question, which nobody may change. work makes it, and gives its size.
func Remember[Answer any](m *Memo, k Key, work func() (Answer, int, error)) (Answer, error) {
	if kept, ok := Find[Answer](m, k); ok {
		return kept, nil
	}
	answer, size, err := work()
	if err == nil {
		Keep(m, k, answer, size)
	}
	return answer, err
}

// Find returns an answer, if it is there.
func Find[Answer any](m *Memo, k Key) (answer Answer, ok bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	at := m.entries[k.Question]
	if at == nil || at.Value.(*entry).Key != k {
		return answer, false
	}
	m.recent.MoveToFront(at)
	at.Value.(*entry).used = time.Now()
	answer, ok = at.Value.(*entry).answer.(Answer)
	return answer, ok
}

// Keep adds an answer, in place of any other to the same question.
func Keep[Answer any](m *Memo, k Key, answer Answer, size int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.drop(k.Question)
	m.entries[k.Question] = m.recent.PushFront(&entry{Key: k, answer: answer, size: size, used: time.Now()})
	m.room -= size
	m.trim()
}

// Forget drops the answer to a question, if there is one.
func (m *Memo) Forget(question string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.drop(question)
}

func (m *Memo) trim() {
	for last := m.recent.Back(); last != nil; last = m.recent.Back() {
		e := last.Value.(*entry)
		if left := m.idle - time.Since(e.used); left > 0 && (m.room >= 0 || m.recent.Len() == 1) {
			m.sweep.Reset(left)
			return
		}
		m.drop(e.Question)
	}
}

func (m *Memo) drop(question string) {
	if at := m.entries[question]; at != nil {
		m.room += m.recent.Remove(at).(*entry).size
		delete(m.entries, question)
	}
}

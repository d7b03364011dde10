package store

import (
	"container/list"
	"sync"
)

// The bounds on the requests that are kept decoded.
const (
	maxFresh      = 1024
	maxFreshBytes = 64 << 20
)

// fresh keeps the requests that this node has just stored, so that the phases which follow need not decode them again.
type fresh struct {
	mu    sync.Mutex
	byID  map[string]*list.Element
	byAge list.List // of kept, oldest first
	bytes int
}

type kept struct {
	Submission
	created int64
}

func (f *fresh) add(k kept) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.remove(k.ID)
	put(&f.byID, k.ID, f.byAge.PushBack(k))
	for f.bytes += k.Size; f.byAge.Len() > maxFresh || f.bytes > maxFreshBytes; {
		f.remove(f.byAge.Front().Value.(kept).ID)
	}
}

func (f *fresh) remove(id string) {
	if e := f.byID[id]; e != nil {
		f.bytes -= f.byAge.Remove(e).(kept).Size
		delete(f.byID, id)
	}
}

func (f *fresh) get(id string) (kept, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if e := f.byID[id]; e != nil {
		return e.Value.(kept), true
	}
	return kept{}, false
}

// Forget frees the memory of a request that has been validated or aborted. It stays in the store.
func (s *Store) Forget(id string) {
	s.fresh.mu.Lock()
	defer s.fresh.mu.Unlock()
	s.fresh.remove(id)
}

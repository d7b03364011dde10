package store

import (
	"context"
	"strconv"
	"sync"

	"github.com/lockstep-config/lockstep/change"
)

// Topic is something whose changes can be watched, whichever node makes them.
type Topic string

// OnLog changes with every transaction.
const OnLog Topic = "log"

// OnNodes changes when a node comes or goes, or gives up a target.
const OnNodes Topic = "nodes"

// OnTransaction changes with a transaction's status.
func OnTransaction(id string) Topic { return Topic("x:" + id) }

// OnProposals changes with the state of any of a transaction's proposals.
func OnProposals(i change.Index) Topic { return Topic("p:" + strconv.FormatUint(uint64(i), 10)) }

// OnCommitTurn changes with the proposal that may commit next on a target.
func OnCommitTurn(name change.Target) Topic { return Topic("v:" + name) }

// OnTarget changes with a target's link, and with the proposal that may be applied next.
func OnTarget(name change.Target) Topic { return Topic("t:" + name) }

// OnJob changes when a target's master has something to do.
func OnJob(name change.Target) Topic { return Topic("j:" + name) }

// OnCommit changes with a target's committed configuration.
func OnCommit(name change.Target) Topic { return Topic("c:" + name) }

// Watch says that one of its topics may have changed. Wake-ups coalesce, so a slow watcher delays nobody.
type Watch struct {
	C       chan struct{}
	topics  []Topic
	watches *watches
}

type watches struct {
	mu      sync.Mutex
	byTopic map[Topic]map[*Watch]bool
}

// Watch starts watching. Read the state after this call, and again after each wake-up.
func (s *Store) Watch(topics ...Topic) *Watch {
	w := &Watch{C: make(chan struct{}, 1), topics: topics, watches: &s.watches}
	s.watches.mu.Lock()
	defer s.watches.mu.Unlock()
	for _, topic := range topics {
		watchers := s.watches.byTopic[topic]
		put(&watchers, w, true)
		put(&s.watches.byTopic, topic, watchers)
	}
	return w
}

// Close stops watching.
func (w *Watch) Close() {
	w.watches.mu.Lock()
	defer w.watches.mu.Unlock()
	for _, topic := range w.topics {
		if delete(w.watches.byTopic[topic], w); len(w.watches.byTopic[topic]) == 0 {
			delete(w.watches.byTopic, topic)
		}
	}
}

// everything wakes every watcher, when it is not known what changed.
const everything Topic = "*"

func (ws *watches) wake(topics []Topic) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	for _, topic := range topics {
		if topic == everything {
			for _, watchers := range ws.byTopic {
				wakeAll(watchers)
			}
		}
		wakeAll(ws.byTopic[topic])
	}
}

func wakeAll(watchers map[*Watch]bool) {
	for w := range watchers {
		select {
		case w.C <- struct{}{}:
		default:
		}
	}
}

// Await runs step now and whenever one of the topics changes, until it reports that it is done or fails.
func (s *Store) Await(ctx context.Context, topics []Topic, step func(*State) (done bool, err error)) error {
	w := s.Watch(topics...)
	defer w.Close()
	for {
		var done bool
		err := s.Step(ctx, func(state *State) (err error) {
			done, err = step(state)
			return err
		})
		if done || err != nil {
			return err
		}
		select {
		case <-w.C:
		case <-ctx.Done():
			return ctx.Err()
		case <-s.closing:
			return errClosed
		}
	}
}

package metrics

import (
	"context"
	"slices"
	"sync"

	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// mostEnded bounds what is kept on a node that nobody scrapes.
const mostEnded = 100_000

// readBacks counts read-back failures. No event tells of one, so each scrape looks for them in the log,
// among the transactions that have ended on this node since the one before.
type readBacks struct {
	mu       sync.Mutex
	ended    []rules.Index
	failures int
}

func (r *readBacks) note(ended ...rules.Index) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ended = append(r.ended, ended...)
	r.ended = r.ended[max(len(r.ended)-mostEnded, 0):]
}

// count returns the total so far, even if the store does not answer.
func (r *readBacks) count(ctx context.Context, st *store.Store) (int, error) {
	r.mu.Lock()
	ended := r.ended
	r.ended = nil
	r.mu.Unlock()

	slices.Sort(ended)
	found, err := st.ReadBackFailures(ctx, ended)
	if err != nil {
		found = 0
		r.note(ended...)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	r.failures += found
	return r.failures, err
}

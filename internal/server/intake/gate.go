package intake

import (
	"context"
	"strings"
	"sync/atomic"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
)

const (
	// workingReads is how many calls of one reading method build their answers at once.
	workingReads = 64
	// waitingReads is how many more may wait for their turn.
	waitingReads = 1024
)

// gate bounds the calls of one method, so that many of one kind delay no other kind.
type gate interface {
	// enter returns once the call may go on. Unless it fails, call leave after the answer.
	enter(context.Context) error
	leave()
}

// queue is the gate of a read that answers once.
type queue struct {
	present atomic.Int64
	turns   chan struct{}
}

func newQueue() *queue { return &queue{turns: make(chan struct{}, workingReads)} }

func (q *queue) enter(ctx context.Context) error {
	if q.present.Add(1) > workingReads+waitingReads {
		q.present.Add(-1)
		return failure.OverLimit.Errorf("%d reads of this kind are waiting for their turn, which is the limit; try again later", waitingReads)
	}
	select {
	case q.turns <- struct{}{}:
		return nil
	case <-ctx.Done():
		q.present.Add(-1)
		return ctx.Err()
	}
}

func (q *queue) leave() {
	<-q.turns
	q.present.Add(-1)
}

// seats is the gate of a call that may never end, so nobody waits at it.
type seats struct {
	inventory *inventory.Live
	taken     atomic.Int64
}

func isSubscription(method string) bool {
	return method == gnmi.GNMI_Subscribe_FullMethodName || method == api.Management_Follow_FullMethodName || isOnos(method, "Watch")
}

// isOnos reports whether a method is one of onos.config.admin that starts with this verb.
func isOnos(method, verb string) bool {
	return strings.HasPrefix(method, "/onos.config.admin.") && strings.Contains(method, "/"+verb)
}

func (s *seats) enter(context.Context) error {
	if limit := s.inventory.Current().Limits.Subscriptions; s.taken.Add(1) > int64(limit) {
		s.leave()
		return failure.OverLimit.Errorf("%d subscriptions are open, which is the limit (limits.subscriptions); end one, or put more paths into each", limit)
	}
	return nil
}

func (s *seats) leave() { s.taken.Add(-1) }

package starter

import (
	"cmp"
	"context"
	"maps"
	"math"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Show returns a transaction with each target's state and edits. Its error is never the transaction's own Failure.
func (c *Client) Show(ctx context.Context, index change.Index) (Transaction, error) {
	return c.show(ctx, &api.ShowRequest{Transaction: &api.ShowRequest_Index{Index: uint64(index)}, Edits: true})
}

// ShowID is Show for the transaction with this ID.
func (c *Client) ShowID(ctx context.Context, id string) (Transaction, error) {
	return c.show(ctx, &api.ShowRequest{Transaction: &api.ShowRequest_Id{Id: id}, Edits: true})
}

func (c *Client) show(ctx context.Context, in *api.ShowRequest) (Transaction, error) {
	out, err := unary(ctx, c, c.api.Show, in)
	return transactionOf(out), err
}

// Last returns the index of the latest transaction that the caller asked for, whatever became of it, or NotFound.
// On a server that identifies nobody, all callers are one.
func (c *Client) Last(ctx context.Context) (change.Index, error) {
	out, err := unary(ctx, c, c.api.Last, &api.LastRequest{})
	if err == nil && out.GetIndex() == 0 {
		err = failure.NotFound.Errorf(`"last" stands for your latest transaction, and you have made none; see "lockstep log"`)
	}
	return change.Index(out.GetIndex()), err
}

// Query chooses transactions. A zero field does not filter.
type Query struct {
	Target change.Target
	// Path keeps the transactions that changed a leaf at or beneath it.
	Path         string
	Caller       string
	Status       change.Status
	Since, Until time.Time

	// Before starts a page of Log below this index, and Limit is its greatest length. The server has a default and a maximum.
	Before change.Index
	Limit  int
}

func (q Query) filter() *api.Filter {
	f := &api.Filter{Target: string(q.Target), Path: q.Path, Caller: q.Caller, Status: string(q.Status)}
	if !q.Since.IsZero() {
		f.Since = timestamppb.New(q.Since)
	}
	if !q.Until.IsZero() {
		f.Until = timestamppb.New(q.Until)
	}
	return f
}

// Log returns a page of the log, newest first, and the next page's Before, which is zero at the end.
func (c *Client) Log(ctx context.Context, q Query) (page []Transaction, next change.Index, err error) {
	limit := uint32(min(max(q.Limit, 0), math.MaxInt32))
	out, err := unary(ctx, c, c.api.Log, &api.LogRequest{Filter: q.filter(), Before: uint64(q.Before), Limit: limit})
	return convert.Each(out.GetTransactions(), transactionOf), change.Index(out.GetNext()), err
}

// Follow passes each matching transaction above the index after to receive, once, as it ends. It goes on across
// an outage, and misses nothing. It returns when ctx ends, receive fails or the server stays away for Config.Patience.
// Of the options, only WithOutage counts.
func (c *Client) Follow(ctx context.Context, q Query, after change.Index, receive func(Transaction) error, options ...Option) error {
	f := &follower{retry: c.watch(options).retry, settled: after, passed: map[change.Index]bool{}}
	var refusal error // The caller's own error is no outage, whatever its code.
	err := f.persist(ctx, func(ctx context.Context) error {
		err := stream(ctx, c, c.api.Follow, &api.FollowRequest{Filter: q.filter(), After: uint64(f.settled)}, func(m *api.FollowResponse) error {
			if f.isNew(m) {
				refusal = receive(transactionOf(m.GetTransaction()))
			}
			return refusal
		})
		if refusal != nil {
			return nil
		}
		return err
	})
	return cmp.Or(refusal, err)
}

// follower knows where to go on. Transactions end in any order, so a new call repeats some.
type follower struct {
	retry
	settled change.Index
	// passed holds the transactions above settled that the caller has had.
	passed map[change.Index]bool
}

// isNew records a message, and reports whether it has a transaction that the caller has not had.
func (f *follower) isNew(m *api.FollowResponse) bool {
	f.heard()
	index := change.Index(m.GetTransaction().GetIndex())
	fresh := index > f.settled && !f.passed[index]
	if fresh {
		f.passed[index] = true
	}
	if settled := change.Index(m.GetSettled()); settled > f.settled {
		f.settled = settled
		maps.DeleteFunc(f.passed, func(i change.Index, _ bool) bool { return i <= settled })
	}
	return fresh
}

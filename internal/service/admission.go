package service

import (
	"context"
	"sync"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/memory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// smallShare makes a change small if so many like it fit in memory together. Small changes are not counted, and never refused.
const smallShare = 256

// admission keeps the large changes in progress within the memory that the process may use.
// One counts from the call that brings it until its transaction ends, on whichever node it came in.
type admission struct {
	store *store.Store
	limit memory.Limit

	mu sync.Mutex
	// calls holds the large changes that calls have brought, by the channel that is closed when the call ends.
	calls map[<-chan struct{}]charge
	// logged remembers the charges of the transactions that were unfinished at the last look.
	logged map[rules.Index]charge
}

// charge is what the transaction with this ID costs.
type charge struct {
	id   string
	cost memory.Bytes
}

func newAdmission(st *store.Store, limit memory.Limit) *admission {
	return &admission{store: st, limit: limit, calls: map[<-chan struct{}]charge{}}
}

func chargeOf(sub store.Submission) charge {
	c := charge{id: sub.ID}
	for name, operations := range sub.Request.Changes {
		c.cost += memory.Cost(operations) * memory.Bytes(max(len(sub.Selected[name]), 1))
	}
	for _, d := range sub.Intents {
		for name, listed := range d.Config {
			c.cost += memory.Cost(change.Change{Update: listed}) * memory.Bytes(min(len(sub.Selected[name]), len(sub.Targets)))
		}
	}
	return c
}

func (a *admission) small(c charge) bool { return c.cost <= a.limit.ForChanges()/smallShare }

// admit counts a submission until ctx ends, or refuses it with failure.OverLimit.
func (a *admission) admit(ctx context.Context, sub store.Submission) error {
	c := chargeOf(sub)
	if a.small(c) {
		return nil
	}
	refuse := func(why, remedy string) error {
		return failure.OverLimit.Errorf("the change needs about %s of memory; the server may use %s, %s; nothing was committed; %s",
			c.cost, a.limit, why, remedy)
	}
	const split = "split the change into smaller ones, or give the server more memory"
	if c.cost > a.limit.ForChanges() {
		return refuse("of which changes get "+a.limit.ForChanges().String(), split)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	switch taken, err := a.taken(ctx); {
	case err != nil:
		return err
	case taken+c.cost > a.limit.ForChanges():
		return refuse("of which other large changes take "+taken.String(), `try again when they have ended; "lockstep log" shows them`)
	case !a.limit.Free(c.cost):
		return refuse("and too much of that holds its models and configurations", split)
	}
	a.calls[ctx.Done()] = c
	return nil
}

// taken adds up the large changes in progress. One that is both in a call and in the log counts once.
func (a *admission) taken(ctx context.Context) (sum memory.Bytes, err error) {
	// The calls come first: one that ends after this has left its transaction in the log, if it made one.
	all := map[charge]bool{}
	for ended, c := range a.calls {
		select {
		case <-ended:
			delete(a.calls, ended)
		default:
			all[c] = true
		}
	}
	unfinished, err := a.store.Unfinished(ctx, 0)
	if err != nil {
		return 0, err
	}
	logged := make(map[rules.Index]charge, len(unfinished))
	for _, i := range unfinished {
		if logged[i], err = a.chargeAt(ctx, i); err != nil {
			return 0, err
		}
		all[logged[i]] = true
	}
	a.logged = logged
	for c := range all {
		if !a.small(c) {
			sum += c.cost
		}
	}
	return sum, nil
}

func (a *admission) chargeAt(ctx context.Context, i rules.Index) (charge, error) {
	if c, known := a.logged[i]; known {
		return c, nil
	}
	e, err := a.store.Entry(ctx, i)
	if err != nil {
		return charge{}, err
	}
	sub, err := a.store.Submission(ctx, e.ID)
	return chargeOf(sub), err
}

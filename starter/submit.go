package starter

import (
	"context"
	"encoding/json"

	"github.com/google/uuid"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Option adjusts a call that submits a transaction or waits for one.
type Option func(*watch)

// WithID gives the transaction its ID. The same ID again is the same transaction, and with another request
// it is AlreadyExists. Without it, the client picks an ID, which makes its own retries safe.
func WithID(id string) Option { return func(w *watch) { w.tx.ID = id } }

// UntilCommitted waits only until the change is readable from the store. It then waits for a device that is away,
// where the default refuses the request, and logs nothing, if a device stays unreachable for five seconds.
func UntilCommitted() Option { return func(w *watch) { w.until = api.Until_UNTIL_COMMITTED } }

// UntilEnded goes on waiting while a change awaits confirmation.
func UntilEnded() Option { return func(w *watch) { w.until = api.Until_UNTIL_ENDED } }

// WithProgress has report called, a few times a second at most, as a slow transaction moves. Its proposals say
// which targets are outstanding, and why. A transaction that ends quickly reports nothing.
func WithProgress(report func(Transaction)) Option { return func(w *watch) { w.report = report } }

// WithOutage has report called with the cause each time that the call loses its server and starts trying again.
func WithOutage(report func(error)) Option { return func(w *watch) { w.outage = report } }

// Submit returns once the request is in the log, without waiting for validation or for any device.
// The transaction has its ID even when there is an error.
func (c *Client) Submit(ctx context.Context, r change.Request, options ...Option) (Transaction, error) {
	w := c.watch(options)
	w.until = api.Until_UNTIL_LOGGED
	return w.submitChecked(ctx, r)
}

// Wait returns once the transaction has ended, or only awaits confirmation. One that failed or was aborted
// is returned together with its Failure as the error. If ctx ends first, the transaction goes on.
func (c *Client) Wait(ctx context.Context, index change.Index, options ...Option) (Transaction, error) {
	w := c.watch(options)
	w.tx.Index = index
	return w.run(ctx)
}

// Apply submits a request of any kind, and waits as Wait does.
func (c *Client) Apply(ctx context.Context, r change.Request, options ...Option) (Transaction, error) {
	return c.watch(options).submitChecked(ctx, r)
}

// Rollback takes back a change that is the latest in force on each of its targets, and waits as Wait does.
func (c *Client) Rollback(ctx context.Context, index change.Index, options ...Option) (Transaction, error) {
	return c.Apply(ctx, change.Request{Rollback: index}, options...)
}

// Confirm keeps a change that asked for confirmation, and waits until every device's own timer is stopped.
func (c *Client) Confirm(ctx context.Context, index change.Index, options ...Option) (Transaction, error) {
	confirmed, err := unary(ctx, c, c.api.Confirm, &api.ConfirmRequest{Index: uint64(index)})
	if err != nil {
		return Transaction{}, err
	}
	w := c.watch(options)
	w.tx, w.until = transactionOf(confirmed), api.Until_UNTIL_ENDED
	return w.run(ctx)
}

// watch follows one transaction, across as many RPCs as that takes.
type watch struct {
	retry
	until  api.Until
	report func(Transaction)
	// reportRollout is for WaitRollout.
	reportRollout func(Rollout)

	// submission is nil when the transaction is known by its index from the start.
	submission *api.SubmitRequest
	// tx is the latest that is known, and last is set once that is the answer.
	tx   Transaction
	last bool
}

func (c *Client) watch(options []Option) *watch {
	w := &watch{retry: retry{Client: c}}
	for _, option := range options {
		option(w)
	}
	return w
}

func (w *watch) submitChecked(ctx context.Context, r change.Request) (Transaction, error) {
	if err := r.Check(); err != nil {
		return w.tx, err
	}
	return w.submit(ctx, r, "")
}

func (w *watch) submit(ctx context.Context, r change.Request, candidate string) (Transaction, error) {
	if w.tx.ID == "" {
		w.tx.ID = uuid.Must(uuid.NewV7()).String() // These sort by time, which keeps the store's index compact.
	}
	request, err := encode(r)
	if err == nil {
		err = change.CheckID(w.tx.ID)
	}
	if err != nil {
		return w.tx, err
	}
	w.submission = &api.SubmitRequest{Request: request, Id: w.tx.ID, Candidate: candidate, Until: w.until, Progress: w.report != nil}
	return w.run(ctx)
}

func encode(r change.Request) (string, error) {
	text, err := json.Marshal(r)
	if err != nil {
		return "", failure.Invalid.Errorf("cannot encode the request: %w", err)
	}
	return string(text), nil
}

func (w *watch) run(ctx context.Context) (Transaction, error) {
	w.underWay = w.tx.Index != 0
	err := w.persist(ctx, func(ctx context.Context) error {
		if err := w.attempt(ctx); !w.last {
			return err
		}
		return nil
	})
	if w.last && w.tx.Failure != nil && w.until != api.Until_UNTIL_LOGGED {
		err = w.tx.Failure
	}
	return w.tx, err
}

func (w *watch) attempt(ctx context.Context) error {
	if w.tx.Index == 0 && w.submission != nil {
		return stream(ctx, w.Client, w.api.Submit, w.submission, w.receive)
	}
	return stream(ctx, w.Client, w.api.Wait, &api.WaitRequest{Index: uint64(w.tx.Index), Until: w.until, Progress: w.report != nil}, w.receive)
}

func (w *watch) receive(u *api.Update) error {
	w.heard()
	w.tx, w.last = transactionOf(u.GetTransaction()), u.GetLast()
	if w.report != nil && !w.last && len(w.tx.Proposals) > 0 {
		w.report(w.tx)
	}
	return nil
}

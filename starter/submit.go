package starter

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/google/uuid"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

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

// retryPause is the time between two attempts to reach a server.
const retryPause = 100 * time.Millisecond

// watch follows one transaction, across as many RPCs as that takes.
type watch struct {
	*Client
	until  api.Until
	report func(Transaction)
	outage func(error)

	// submission is nil when the transaction is known by its index from the start.
	submission *api.SubmitRequest
	// tx is the latest that is known, and last is set once that is the answer.
	tx   Transaction
	last bool
	// away is when the server went missing.
	away time.Time
}

func (c *Client) watch(options []Option) *watch {
	w := &watch{Client: c}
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
	var lost error
	for {
		err := w.attempt(ctx)
		switch {
		case w.last && w.tx.Failure != nil && w.until != api.Until_UNTIL_LOGGED:
			return w.tx, w.tx.Failure
		case w.last:
			return w.tx, nil
		case !w.passes(err):
			return w.tx, err
		case errors.Is(err, ErrLost) || !errors.Is(lost, ErrLost):
			lost = err // Once an attempt may have arrived, the error must not say that none was sent.
		}
		if w.away.IsZero() {
			if w.away = time.Now(); w.outage != nil && w.patience > 0 {
				w.outage(err)
			}
		}
		if time.Since(w.away) > w.patience {
			return w.tx, lost
		}
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
			return w.tx, ended(ctx)
		}
	}
}

// passes reports whether err is an outage. Before the request is logged, a server's own Unavailable is a refusal.
func (w *watch) passes(err error) bool {
	if errors.Is(err, ErrNoServer) {
		return w.reached.Load()
	}
	return errors.Is(err, ErrLost) || w.tx.Index != 0 && status.Code(err) == codes.Unavailable
}

func (w *watch) attempt(ctx context.Context) error {
	if w.tx.Index == 0 && w.submission != nil {
		return stream(ctx, w.Client, w.api.Submit, w.submission, w.receive)
	}
	return stream(ctx, w.Client, w.api.Wait, &api.WaitRequest{Index: uint64(w.tx.Index), Until: w.until, Progress: w.report != nil}, w.receive)
}

func (w *watch) receive(u *api.Update) error {
	w.tx, w.last, w.away = transactionOf(u.GetTransaction()), u.GetLast(), time.Time{}
	if w.report != nil && !w.last && len(w.tx.Proposals) > 0 {
		w.report(w.tx)
	}
	return nil
}

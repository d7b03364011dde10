package service

import (
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Accept is the one place where a request is checked and resolved, whichever way it came in. It checks the
// request's form, finds its targets, checks the caller's right to change them, and sets memory aside for it until
// ctx ends. It says whether the request must wait outside the log, for its waves or for approval. It stores nothing.
// An ID that is known stands for the targets that it had at first; the empty ID stands for a new one.
func (c *Core) Accept(ctx context.Context, id string, r change.Request) (store.Submission, error) {
	if err := r.Check(); err != nil {
		return store.Submission{}, err
	}
	sub, known, err := c.known(ctx, id)
	if err == nil && !known {
		if err = c.screenRequest(ctx, r); err == nil {
			sub, err = c.Planner.Resolve(ctx, r)
		}
		sub.ID, sub.Caller = id, auth.From(ctx).Name
	}
	if err != nil {
		return store.Submission{}, err
	}
	sub.Request = r // The store refuses it if the ID is another request's.
	if sub.ID == "" {
		sub.ID = uuid.Must(uuid.NewV7()).String() // These sort by time, which keeps the indexes on them compact.
	}
	if err := auth.From(ctx).Require(auth.Write, slices.Concat(sub.Targets, sub.Deferred)...); err != nil || known {
		return sub, err
	}
	if sub.Staged, err = c.staged(ctx, sub); err != nil {
		return sub, err
	}
	return sub, c.admission.admit(ctx, sub)
}

func (c *Core) known(ctx context.Context, id string) (sub store.Submission, known bool, err error) {
	if id == "" {
		return sub, false, nil
	}
	if err := change.CheckID(id); err != nil {
		return sub, false, err
	}
	if sub, err = c.Store.Submission(ctx, id); failure.NotFound.Is(err) {
		return store.Submission{}, false, nil
	}
	return sub, err == nil, err
}

package console

import (
	"cmp"
	"context"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// submit leaves the wait to the transaction's page. If the request is refused, it shows how things stand now.
func (c *console) submit(v *visit) (reply, error) {
	next, err := c.apply(v)
	if v.refusal = err; err != nil {
		return c.review(v)
	}
	return next, nil
}

// errStale is for a form whose dry run no longer holds.
var errStale = failure.Precondition.Errorf("Nothing was applied: the network has changed since that dry run. This is what would happen now.")

func (c *console) apply(v *visit) (reply, error) {
	r, err := c.request(v)
	if err != nil {
		return nil, err
	}
	r.Message = cmp.Or(v.Value("message"), r.Message)
	if within := strings.ReplaceAll(v.Value("confirm_within"), " ", ""); within != "" {
		if err := r.ConfirmWithin.UnmarshalText([]byte(within)); err != nil {
			return nil, failure.Invalid.Errorf("confirm within: %w", err)
		}
	}
	ctx, cancel := context.WithCancel(v.Context())
	defer cancel()
	if tx, err := c.management.Show(ctx, &api.ShowRequest{Transaction: &api.ShowRequest_Id{Id: v.Value("id")}}); err == nil {
		return transactionAt(tx.GetIndex()), nil // The form was sent twice.
	}
	if _, err := c.glance(ctx, v.Value("id")); err == nil {
		return rolloutAt(v.Value("id")), nil
	}
	// Looking first keeps a stale form out of the log. The service then checks again as it commits.
	if now, err := c.dryRun(ctx, r); err != nil || now.GetDigest() != v.Value("digest") {
		return nil, cmp.Or(err, errStale)
	}
	r.Expect = v.Value("digest")
	text, err := r.MarshalJSON()
	if err != nil {
		return nil, err
	}
	if r.Rollout != nil {
		started, err := c.management.StartRollout(ctx, &api.StartRolloutRequest{Request: string(text), Id: v.Value("id")})
		return rolloutAt(started.GetName()), err
	}
	updates, err := c.management.Submit(ctx, &api.SubmitRequest{Request: string(text), Id: v.Value("id")})
	if err != nil {
		return nil, err
	}
	first, err := updates.Recv()
	if status.Code(err) == codes.FailedPrecondition {
		if _, err := c.glance(ctx, v.Value("id")); err == nil {
			return rolloutAt(v.Value("id")), nil // It awaits approval.
		}
	}
	return transactionAt(first.GetTransaction().GetIndex()), err
}

package candidate

import (
	"context"
	"errors"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/rollout"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/store"
)

// PreviewRollout returns the batches that Commit would send. The candidate stays open.
func (s *Service) PreviewRollout(ctx context.Context, id string, settings change.Request) (report rollout.Report, err error) {
	err = s.reading(ctx, id, func(c *mvcc.Candidate) error {
		request, err := s.request(ctx, c, settings)
		if err == nil {
			report, err = s.transactions.PreviewRollout(ctx, request, transaction.Options{Snapshot: &c.Snapshot})
		}
		return err
	})
	return report, err
}

// handOver ends a candidate whose commit has become a rollout, so that its locks block nobody while that waits.
func handOver(st store.Candidates, c *mvcc.Candidate, submitted error) {
	if staged, ok := errors.AsType[*rollout.Staged](submitted); ok {
		_ = mvcc.Abort(st, c, rules.Failf(failure.Aborted, "its writes go on as rollout %s", staged.Name)) // It may have ended meanwhile.
	}
}

package rollout

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
)

const (
	batchesAtOnce = max(10, rollout.Telling)
	// batchRows is the effort of reading one.
	batchRows = 2
)

// EachSent visits the batches below one that an abort or an undo would take back, newest first, for as long as visit wants more.
// It returns the digest of all that is sent. That is read first, so it never stands for a batch that was sent after the visits began.
func (s *Service) EachSent(ctx context.Context, r *rollout.Rollout, below int, visit func(batch int, i change.Index) (more bool, err error)) (digest string, _ error) {
	latest, err := s.batchesBelow(ctx, r.Name, r.Current+1)
	if err != nil {
		return "", err
	}
	digest = r.SentDigest(latest)
	for below = min(below, r.Reach()); below > 0; below -= batchesAtOnce {
		batches := latest
		if below != r.Current+1 {
			if batches, err = s.batchesBelow(ctx, r.Name, below); err != nil {
				return "", err
			}
		}
		for n, b := range slices.Backward(batches) {
			if !r.WouldTakeBack(b) {
				continue
			}
			if more, err := visit(below-len(batches)+n, b.Index); err != nil || !more {
				return digest, err
			}
		}
	}
	return digest, nil
}

func (s *Service) batchesBelow(ctx context.Context, name string, below int) ([]*rollout.Batch, error) {
	count := min(below, batchesAtOnce)
	if err := effort.Spend(ctx, count*batchRows); err != nil {
		return nil, err
	}
	return s.core.Store.Progress(ctx, name, below-count, count)
}

package dispatch

import (
	"context"

	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/workflows"
)

// WakeRollout tells a rollout's workflow to look at the store again, and starts it if need be.
func (d *Dispatcher) WakeRollout(ctx context.Context, r *rollout.Rollout) error {
	_, err := d.temporal.SignalWithStartWorkflow(ctx, r.Name, workflows.ChangedSignal, nil,
		options(r.Name, workflows.RolloutSummary(r.Message, r.Batches)), workflows.RolloutName, workflows.Input{})
	return err
}

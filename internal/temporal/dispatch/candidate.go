package dispatch

import (
	"context"
	"errors"

	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/client"

	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
	"github.com/lockstep-config/lockstep/workflows"
)

func candidateOptions(c *mvcc.Candidate) client.StartWorkflowOptions {
	return options(workflows.CandidateID(c.ID), workflows.CandidateSummary(c.Owner, c.Message))
}

// StartCandidate starts a candidate's workflow. One that is running is left alone.
func (d *Dispatcher) StartCandidate(ctx context.Context, c *mvcc.Candidate) error {
	_, err := d.temporal.ExecuteWorkflow(ctx, candidateOptions(c), workflows.CandidateName, c.ID)
	return err
}

// WakeCandidate tells a candidate's workflow to look at the store again, and starts it if need be.
func (d *Dispatcher) WakeCandidate(ctx context.Context, c *mvcc.Candidate) error {
	_, err := d.temporal.SignalWithStartWorkflow(ctx, workflows.CandidateID(c.ID), workflows.ChangedSignal, nil,
		candidateOptions(c), workflows.CandidateName, c.ID)
	return err
}

// EndCandidate tells the workflow of a candidate that has ended, if it is still running.
func (d *Dispatcher) EndCandidate(ctx context.Context, id string) error {
	err := d.temporal.SignalWorkflow(ctx, workflows.CandidateID(id), "", workflows.ChangedSignal, nil)
	if _, gone := errors.AsType[*serviceerror.NotFound](err); gone {
		return nil
	}
	return err
}

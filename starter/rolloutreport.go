package starter

import (
	"encoding/json"
	"time"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
)

// Rollout is a request that goes out in waves, or that awaits approval, as far as the caller may read its targets.
type Rollout struct {
	// Name, Status and Summary are empty in a preview.
	Name   string               `json:"name,omitempty"`
	Status change.RolloutStatus `json:"status,omitempty"`
	// Reason says why it has paused, or is or was taken back.
	Reason string `json:"reason,omitempty"`
	// Summary says in one line how it stands, and what can be done about it.
	Summary string      `json:"summary,omitempty"`
	Caller  string      `json:"user"`
	Message string      `json:"message,omitempty"`
	Kind    change.Kind `json:"kind"`
	// Plain is set for a change without a plan, which only needs approval.
	Plain bool `json:"plain,omitempty"`
	// Pausing is set if it pauses once the batch in hand has finished.
	Pausing bool      `json:"pausing,omitempty"`
	Created time.Time `json:"created,omitzero"`
	Ended   time.Time `json:"ended,omitzero"`
	// Opens is when its window opens, while it waits for that.
	Opens   time.Time       `json:"opens,omitzero"`
	Targets []change.Target `json:"targets"`
	// Batch is the one in hand, from 1, and Batches counts them.
	Batch   int    `json:"batch"`
	Batches int    `json:"batches"`
	Waves   []Wave `json:"waves,omitempty"`
	// Checks has what they saw before the first batch or, in a preview, see now.
	Checks  []Check         `json:"checks,omitempty"`
	Settle  change.Duration `json:"settle"`
	Timeout change.Duration `json:"timeout"`
	// Pending is nil unless it awaits approval.
	Pending   *PendingApproval `json:"pending,omitempty"`
	Approvals []Approval       `json:"approvals,omitempty"`
}

// Wave is one of a plan's, with the batches that it was cut into.
type Wave struct {
	Selector change.Target `json:"selector"`
	Approve  bool          `json:"approve,omitempty"`
	Batches  []Batch       `json:"batches"`
}

// Batch is the targets of one of a rollout's transactions.
type Batch struct {
	// Number counts from 1, across all waves.
	Number  int               `json:"number"`
	Targets []change.Target   `json:"targets"`
	State   change.BatchState `json:"state"`
	// Index is its latest transaction, and UndoIndex the one that takes that back.
	Index     change.Index `json:"index,omitempty"`
	UndoIndex change.Index `json:"undo_index,omitempty"`
	// Reason says why it could not be taken back.
	Reason string `json:"reason,omitempty"`
	// Holding is since when its checks hold, and Checks what they saw at the latest look.
	Holding time.Time `json:"holding,omitzero"`
	Checks  []Check   `json:"checks,omitempty"`
}

// Check is what came of one of a plan's checks.
type Check struct {
	// Demand says in words what it demands, and Selector on which targets, unless those are the batch.
	Demand   string        `json:"demand"`
	Selector change.Target `json:"selector,omitempty"`
	// Verdict is empty if it has not run.
	Verdict change.CheckVerdict `json:"verdict,omitempty"`
	// Passed, Failed and Unknown count all findings. Findings holds the first 50, the gravest first.
	Passed   int            `json:"passed"`
	Failed   int            `json:"failed"`
	Unknown  int            `json:"unknown"`
	Findings []CheckFinding `json:"findings,omitempty"`
}

// CheckFinding is the verdict on one leaf or, without a path, on a whole target. That of a URL has only its status code, as After.
type CheckFinding struct {
	Target  change.Target       `json:"target,omitempty"`
	Path    string              `json:"path,omitempty"`
	Verdict change.CheckVerdict `json:"verdict"`
	// Before and After are RFC 7951 JSON, or nil where the leaf is absent.
	Before json.RawMessage `json:"before,omitempty"`
	After  json.RawMessage `json:"after,omitempty"`
	// Reason says why it is unknown.
	Reason string `json:"reason,omitempty"`
}

// PendingApproval is what a rollout waits to have approved.
type PendingApproval struct {
	// Caller has asked for it, and so cannot approve it.
	Caller string `json:"user"`
	// Undo is set if it is the rollout's undo.
	Undo    bool            `json:"undo,omitempty"`
	Targets []change.Target `json:"targets"`
	// Needs has a list of callers for each approval that is missing. An empty one means anybody who may change the targets.
	Needs [][]string `json:"needs"`
	// Diffs and Digest are set by ShowRollout, unless Failure says why the change is not valid any more.
	Diffs   []TargetDiff `json:"diffs,omitempty"`
	Digest  string       `json:"digest,omitempty"`
	Failure *Failure     `json:"error,omitempty"`
}

// Approval is one caller's consent to the diffs with a digest.
type Approval struct {
	Caller string    `json:"user"`
	Time   time.Time `json:"time"`
	Digest string    `json:"digest"`
	// Void is set if the diffs have changed since.
	Void bool `json:"void,omitempty"`
}

func rolloutOf(m *api.Rollout) Rollout {
	return Rollout{
		Name: m.GetName(), Status: change.RolloutStatus(m.GetStatus()), Reason: m.GetReason(), Summary: m.GetSummary(),
		Caller: m.GetCaller(), Message: m.GetMessage(), Kind: change.Kind(m.GetKind()), Plain: m.GetPlain(), Pausing: m.GetPausing(),
		Created: timeOf(m.GetCreated()), Ended: timeOf(m.GetEnded()), Opens: timeOf(m.GetOpens()),
		Targets: convert.Texts[change.Target](m.GetTargets()), Batch: int(m.GetBatch()), Batches: int(m.GetBatches()),
		Waves: convert.Each(m.GetWaves(), func(w *api.Wave) Wave {
			return Wave{Selector: change.Target(w.GetSelector()), Approve: w.GetApprove(), Batches: convert.Each(w.GetBatches(), batchOf)}
		}),
		Checks: convert.Each(m.GetChecks(), checkOf), Pending: pendingOf(m.GetPending()),
		Settle: change.Duration(m.GetSettle().AsDuration()), Timeout: change.Duration(m.GetTimeout().AsDuration()),
		Approvals: convert.Each(m.GetApprovals(), func(a *api.Approval) Approval {
			return Approval{Caller: a.GetCaller(), Time: timeOf(a.GetTime()), Digest: a.GetDigest(), Void: a.GetVoid()}
		}),
	}
}

func batchOf(b *api.Batch) Batch {
	return Batch{
		Number: int(b.GetNumber()), Targets: convert.Texts[change.Target](b.GetTargets()), State: change.BatchState(b.GetState()),
		Index: change.Index(b.GetIndex()), UndoIndex: change.Index(b.GetUndoIndex()), Reason: b.GetReason(),
		Holding: timeOf(b.GetHolding()), Checks: convert.Each(b.GetChecks(), checkOf),
	}
}

func checkOf(c *api.Check) Check {
	return Check{
		Demand: c.GetDemand(), Selector: change.Target(c.GetSelector()), Verdict: change.CheckVerdict(c.GetVerdict()),
		Passed: int(c.GetPassed()), Failed: int(c.GetFailed()), Unknown: int(c.GetUnknown()),
		Findings: convert.Each(c.GetFindings(), func(f *api.CheckFinding) CheckFinding {
			return CheckFinding{
				Target: change.Target(f.GetTarget()), Path: f.GetPath(), Verdict: change.CheckVerdict(f.GetVerdict()),
				Before: valueOf(f.GetBefore()), After: valueOf(f.GetAfter()), Reason: f.GetReason(),
			}
		}),
	}
}

func pendingOf(p *api.PendingApproval) *PendingApproval {
	if p == nil {
		return nil
	}
	diffs, _ := diffsOf(&api.Diffs{Targets: p.GetDiffs()}, nil) // Only a Set can be unreadable, and these have none.
	return &PendingApproval{
		Caller: p.GetCaller(), Undo: p.GetUndo(), Targets: convert.Texts[change.Target](p.GetTargets()),
		Needs: convert.Each(p.GetNeeds(), func(a *api.Approvers) []string { return convert.Texts[string](a.GetCallers()) }),
		Diffs: diffs, Digest: p.GetDigest(), Failure: failureOf(p.GetFailure()),
	}
}

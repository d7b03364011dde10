package management

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	protocol "github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/service/rollout"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
)

func rolloutHead(r rollout.Report) *api.Rollout {
	m := &api.Rollout{
		Name: r.Name, Status: string(r.Status), Reason: valid(r.Reason), Caller: valid(r.Caller), Message: valid(r.Message), Kind: string(r.Kind),
		Plain: r.Plain, Pausing: r.Halted && r.Status == change.RolloutRunning, Created: timeMessage(r.Created), Ended: timeMessage(r.Ended),
		Opens: timeMessage(r.Opens), Targets: convert.Texts[string](r.Targets), Batch: uint32(r.Current + 1), Batches: uint32(r.Batches),
		Settle: durationpb.New(r.Settle), Timeout: durationpb.New(r.Timeout), TargetCount: uint32(r.Width),
	}
	if r.Status != "" {
		m.Summary = valid(r.Summary())
	}
	for _, g := range r.Gates {
		for _, a := range g.Approvals {
			m.Approvals = append(m.Approvals, &api.Approval{Caller: valid(a.By), Time: timeMessage(a.Time), Digest: a.Digest, Void: a.Void})
		}
	}
	return m
}

func (s *Server) rolloutMessage(r rollout.Report) *api.Rollout {
	m := rolloutHead(r)
	if sent := r.AtStake; sent != nil {
		m.Sent = &api.Sent{Indexes: convert.Each(sent.Indexes, func(i change.Index) uint64 { return uint64(i) }), Digest: sent.Digest}
	}
	m.Checks = checkMessages(r.Plan.Checks, r.Seen[store.BeforeAll])
	m.Waves = convert.Each(r.Plan.Waves, func(w change.Wave) *api.Wave { return &api.Wave{Selector: string(w.Targets), Approve: w.Approve} })
	for at, b := range r.All {
		n := r.First + at
		batch := &api.Batch{
			Number: uint32(n + 1), Targets: convert.Texts[string](b.Targets), TargetCount: uint32(len(b.Targets)), State: string(b.State),
			Index: uint64(b.Index), UndoIndex: uint64(b.Undo.Index), Holding: timeMessage(b.Holding),
		}
		if b.State == change.BatchLeft {
			batch.Reason = valid(b.Undo.Trouble)
		}
		if !b.Looked.IsZero() && r.Seen[n] != nil {
			batch.Checks = checkMessages(r.Plan.Checks, r.Seen[n])
		}
		m.Waves[b.Wave].Batches = append(m.Waves[b.Wave].Batches, batch)
	}
	if p := r.Awaits; p != nil {
		m.Pending = &api.PendingApproval{
			Caller: valid(p.Of.Author), Undo: p.Of.Undoes != "", Targets: convert.Texts[string](p.Targets), TargetCount: uint32(len(p.Targets)),
			Digest: p.Digest, Failure: errorMessage(p.Refused),
			Needs: convert.Each(p.Of.Unmet(p.Demands, p.Digest), func(d protocol.Demand) *api.Approvers { return &api.Approvers{Callers: d} }),
		}
		for _, target := range slices.Sorted(maps.Keys(p.Diffs)) {
			diff := s.valuesOf(target).diff(owner.Config(p.Diffs[target]))
			diff.Intents = intentEdits(owner.Events(p.Diffs[target]))
			m.Pending.Diffs = append(m.Pending.Diffs, diff)
		}
	}
	return m
}

// checkMessages takes a report for each check, or none.
func checkMessages(checks []change.Check, reports []protocol.Report) (messages []*api.Check) {
	for n, c := range checks {
		m := &api.Check{Demand: valid(c.String()), Selector: string(c.Targets)}
		if messages = append(messages, m); reports == nil {
			continue
		}
		r := reports[n]
		m.Verdict, m.Passed, m.Failed, m.Unknown = string(r.Verdict), uint32(r.Passed), uint32(r.Failed), uint32(r.Unknown)
		m.Findings = convert.Each(r.Findings, func(f protocol.Finding) *api.CheckFinding {
			return &api.CheckFinding{
				Target: string(f.Target), Path: valid(f.Path), Verdict: string(f.Verdict), Before: valid(f.Before), After: valid(f.After), Reason: valid(f.Reason),
			}
		})
	}
	return messages
}

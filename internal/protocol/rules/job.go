package rules

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Action is what a master does to its device.
type Action string

// The actions.
const (
	ActionPrepare Action = "prepare" // lock the device, have it validate Diff, and keep the lock
	ActionSend    Action = "send"    // send Diff
	ActionUndo    Action = "undo"    // read back, and send what of Diff is still needed
	ActionSync    Action = "sync"    // make the device hold the applied configuration
	ActionConfirm Action = "confirm" // stop the device's own timer; if it has fired, send Diff again
)

// Job is the next thing to do to a device.
type Job struct {
	Index  Index
	Action Action
	// Diff leads to what the device is to hold.
	Diff leaf.Diff
	// Along is the proposal's, in the direction of Diff.
	Along leaf.Diff
	// Claims is what a change writes explicitly. The device gets that too, wherever it differs.
	Claims []Claim
	// Retry holds undos that the device once refused. A rollback tries them again first.
	Retry []leaf.Diff
	// Deadline is set for a change that asked for confirmation.
	Deadline time.Time
	// Again is set when the job may already have been sent, in an earlier term.
	Again bool
	// Bound is set for a sync that may send nothing beyond Diff.
	Bound bool
}

// NextJob returns what the master is to do now, or nil.
func NextJob(s State, m Master) (*Job, error) {
	t, err := m.check(s)
	if err != nil || t.Link != LinkReady && !t.Resists || len(t.Queue) == 0 {
		return nil, err
	}
	// A change whose time is up is never sent again, whether or not its workflow has noticed.
	if Expire(s, t.Queue[0]); len(t.Queue) == 0 {
		return nil, nil
	}
	p := s.Proposal(t.Queue[0], t.Name)
	tx := s.Transaction(p.Index)
	if !t.sends(tx, p) && !t.asked(p) {
		return nil, nil
	}
	job := &Job{Index: p.Index, Action: action(tx, p), Diff: s.Diff(p), Along: s.Along(p), Deadline: tx.Deadline, Again: p.Term != t.Term, Bound: tx.Bound}
	if t.asked(p) {
		job.Action, job.Again = ActionPrepare, false
	}
	switch {
	case job.Action == ActionUndo:
		job.Diff = Effect(s, p).Invert()
		job.Along = job.Along.Invert()
	case job.Action == ActionConfirm:
		job.Diff = Effect(s, p)
	case tx.Writes():
		job.Claims = s.Claims(p)
	case tx.Kind == change.KindRollback:
		for _, i := range slices.Backward(t.Stuck) {
			job.Retry = append(job.Retry, Effect(s, s.Proposal(i, t.Name)).Invert())
		}
	}
	return job, nil
}

// sends reports whether the target's master can work on a proposal now.
func (t *Target) sends(tx *Transaction, p *Proposal) bool {
	return p.State.InFlight() && t.Takes(tx.Kind) || p.State == change.ProposalUndoing && t.Resists
}

func action(tx *Transaction, p *Proposal) Action {
	switch {
	case !p.State.InFlight():
		return ""
	case p.State == change.ProposalUndoing:
		return ActionUndo
	case p.State == change.ProposalConfirming:
		return ActionConfirm
	case tx.Kind == change.KindSync:
		return ActionSync
	default:
		return ActionSend
	}
}

// Outcome is a device's last word on a job. A transient error is no outcome: the job is done again.
type Outcome struct {
	Refusal *Refusal
	// Armed is set when the Set started the device's own commit-confirmed timer.
	Armed bool
	// Unsent is set with a refusal that is Lockstep's own: the device has never been sent the change.
	Unsent bool
	// Repaired is set when the device got more than the diff, for the sake of the change's claims.
	Repaired bool
	// Warning says how the device differed when it was read back, and Differing counts the leaves.
	Warning   string
	Differing int
}

// Carry records the ignored leaves that a job's Set is about to delete along with their entries,
// so that its undo gives them back.
func Carry(s State, m Master, job *Job, along leaf.Diff) error {
	t, err := m.check(s)
	if err != nil {
		return err
	}
	p := s.Proposal(job.Index, t.Name)
	s.SetAlong(p, s.Along(p).Overlay(along))
	return nil
}

// Refusal is a device's own code and text.
type Refusal struct {
	Kind failure.Kind
	Text string
}

// Report records the outcome of a job, unless the proposal has moved on meanwhile, as a rollback makes it.
func Report(s State, m Master, job *Job, outcome Outcome) error {
	t, err := m.check(s)
	if err != nil {
		return err
	}
	tx, p := s.Transaction(job.Index), s.Proposal(job.Index, t.Name)
	if t.Busy = ""; job.Action == ActionPrepare {
		reportPreparation(s, t, p, outcome.Refusal)
	}
	if action(tx, p) != job.Action {
		return nil
	}
	note := func(kind EventKind) { s.Record(Event{Kind: kind, Index: p.Index, Target: t.Name, Term: m.Term}) }
	if t.Drifted += outcome.Differing; outcome.Warning != "" {
		p.Warning, tx.Warned = strings.TrimPrefix(p.Warning+"\n"+outcome.Warning, "\n"), true
	}
	tx.Unchanged = tx.Unchanged && !outcome.Repaired && outcome.Refusal == nil
	switch {
	case job.Action == ActionUndo && outcome.Refusal != nil:
		note(EventStick)
		stick(s, tx, p, outcome.Refusal)
	case job.Action == ActionUndo:
		note(EventUndo)
		p.move(tx, change.ProposalUndone)
	case outcome.Refusal != nil:
		note(EventRefuse)
		f := outcome.Refusal.failure(t.Name, "the change")
		if tx.OnReject == change.Hold && tx.Writes() {
			wayOut := fmt.Sprintf(`; it is held until "lockstep rollback %d --and-later"`, tx.Index)
			f.Summary, f.Detail = f.Summary+wayOut, f.Detail+wayOut
		}
		if refuse(s, tx, p, f); outcome.Unsent && p.State == change.ProposalUndoing {
			note(EventUndo)
			p.move(tx, change.ProposalUndone)
		}
	default:
		if job.Action != ActionConfirm {
			note(EventApply)
		}
		if !tx.Writes() {
			t.Stuck = nil
		}
		if job.Action == ActionSync {
			t.Drifted = 0
		}
		p.Armed = outcome.Armed
		p.move(tx, change.ProposalApplied)
	}
	settle(s, tx, p)
	return nil
}

func (r *Refusal) failure(target change.Target, what string) *Failure {
	return &Failure{
		Kind:    r.Kind,
		Summary: fmt.Sprintf("%s refused %s (%s)", target, what, r.Kind),
		Detail:  fmt.Sprintf("%s refused %s: %s", target, what, r.Text),
		Targets: []change.Target{target},
		Refusal: true,
	}
}

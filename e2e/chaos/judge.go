package chaos

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/starter"
)

// Judge returns the promises that the evidence shows to be broken.
func Judge(e Evidence) []Finding {
	j := &judge{
		Evidence: e, asked: map[Mark]Call{}, andLater: map[change.Index]bool{}, calls: map[change.Index]Call{},
		arrived: map[Mark]time.Time{}, taken: map[Mark]time.Time{}, batches: map[Mark][]starter.Transaction{}, turns: map[change.Target][]turn{},
	}
	j.identify()
	j.identifyBatches()
	j.checkAnswers()
	j.checkRealTime()
	j.checkOutcomes()
	for _, name := range slices.Sorted(maps.Keys(e.Devices)) {
		j.checkSets(name)
		j.checkHistory(name)
		j.checkShifting(name)
	}
	j.checkRollouts()
	j.checkIsolation()
	return j.findings
}

type judge struct {
	Evidence
	// asked holds the calls by their marks, and andLater the subjects of the rollbacks that may take later changes along.
	asked    map[Mark]Call
	andLater map[change.Index]bool
	// calls holds the call that each change in the log came from.
	calls map[change.Index]Call
	// arrived is when a change first reached any device, and taken when the last of its devices first applied it.
	arrived, taken map[Mark]time.Time
	// batches holds each rollout's, with every attempt at them.
	batches  map[Mark][]starter.Transaction
	turns    map[change.Target][]turn
	findings []Finding
}

func (j *judge) find(fault Fault, format string, args ...any) {
	j.findings = append(j.findings, Finding{fault, fmt.Sprintf(format, args...)})
}

// marks reports whether a transaction is of a kind that brings a mark of its own.
func marks(tx starter.Transaction) bool {
	return tx.Kind == change.KindChange || tx.Kind == change.KindIntent
}

// head returns the mark that a proposal puts on top, or "" if it has no diff.
func head(p starter.Proposal) Mark {
	for _, e := range p.Edits {
		if e.Path == Hostname {
			return markOf(string(e.New))
		}
	}
	return ""
}

// identify matches the log with the calls, by the marks, since a client may have heard nothing.
func (j *judge) identify() {
	logged := map[Mark]change.Index{}
	for _, c := range j.Calls {
		if j.asked[c.Mark] = c; c.Request.AndLater {
			j.andLater[c.Request.Rollback] = true
		}
	}
	for _, tx := range j.Log {
		if !marks(tx) || len(tx.Proposals) == 0 || head(tx.Proposals[0]) == "" {
			continue
		}
		mark := head(tx.Proposals[0])
		c, asked := j.asked[mark]
		if !asked || logged[mark] != 0 || !slices.Equal(tx.Targets, slices.Sorted(maps.Keys(c.Writes))) {
			j.find(Leaked, "transaction %d makes the change %s on %s, which nobody asked for, or not twice", tx.Index, mark, tx.Targets)
			continue
		}
		j.calls[tx.Index], logged[mark] = c, tx.Index
	}
}

func (j *judge) checkAnswers() {
	for _, c := range j.Calls {
		if c.Index == 0 {
			continue
		}
		if int(c.Index) > len(j.Log) {
			j.find(Lost, "a client was given the index %d, which is not in the log", c.Index)
			continue
		}
		tx := j.Log[c.Index-1]
		// After commit, only a device's refusal, a rollback or a missed confirmation stops a change: not a crash, and not a cancellation.
		stopped := tx.Status == change.Aborted && (tx.Failure == nil || tx.Failure.Code != codes.Aborted)
		switch acknowledged := c.Answer == Applied || c.Answer == Committed; {
		case acknowledged && (tx.Kind != c.Request.Kind() || j.calls[c.Index].Mark != c.Mark):
			j.find(Lost, "transaction %d is not the request that was acknowledged under that index", c.Index)
		case c.Answer == Applied && tx.Status != change.Applied, c.Answer == Refused && tx.Status == change.Applied, c.Answer == Committed && stopped:
			j.find(Lost, "transaction %d was reported as %s, and is %s: %v", c.Index, c.Answer, tx.Status, tx.Failure)
		}
	}
}

// checkRealTime holds the log's order against the clients' clocks.
func (j *judge) checkRealTime() {
	calls := slices.DeleteFunc(slices.Clone(j.Calls), func(c Call) bool { return c.Index == 0 })
	slices.SortFunc(calls, func(a, b Call) int { return cmp.Compare(a.Index, b.Index) })
	var latest Call
	for _, c := range calls {
		if c.Ended.Before(latest.Began) {
			j.find(Reordered, "transaction %d was answered before %d was asked for", c.Index, latest.Index)
		}
		if c.Began.After(latest.Began) {
			latest = c
		}
	}
}

func (j *judge) checkOutcomes() {
	for _, tx := range j.Log {
		if !tx.Status.Ended() {
			j.find(Stuck, "transaction %d is still %s: %+v", tx.Index, tx.Status, tx.Proposals)
			continue
		}
		c, known := j.calls[tx.Index]
		allOrNothing := known && c.Request.Isolation != change.ReadCommitted && c.Request.OnReject != change.Hold
		for _, p := range tx.Proposals {
			switch applied := p.State == change.ProposalApplied; {
			case !marks(tx):
			case tx.Status == change.Applied && c.Request.ConfirmWithin > 0 && !c.Confirmed:
				j.find(HalfApplied, "transaction %d stays on %s, though nobody confirmed it", tx.Index, p.Target)
			case tx.Status == change.Applied && (!applied || !known), tx.Status != change.Applied && applied && allOrNothing:
				j.find(HalfApplied, "transaction %d is %s, and %s on %s", tx.Index, tx.Status, p.State, p.Target)
			case c.Writes[p.Target].MTU != 0 && c.Writes[p.Target].MTU < MinMTU:
				j.find(Leaked, "transaction %d breaks the model, and passed validation", tx.Index)
			}
		}
	}
}

// checkSets looks at each Set that a device received, whether or not it took effect.
func (j *judge) checkSets(name change.Target) {
	device := j.Devices[name]
	allowed, applied := map[Mark]bool{"": true, markOf(device.Baseline[Hostname]): true}, map[Mark]bool{}
	for _, tx := range j.Log {
		for _, p := range tx.Proposals {
			if p.Target == name && p.State != change.ProposalAborted {
				allowed[j.calls[tx.Index].Mark] = true
			}
		}
	}
	var election uint64
	for _, r := range device.Journal {
		if isSet(r) && r.Applied {
			if r.ElectionID < max(election, 1) {
				j.find(Unfenced, "%s took a Set with the election ID %d after %d", name, r.ElectionID, election)
			}
			election = r.ElectionID
		}
		for _, c := range r.Changes {
			mark := markOf(c.New)
			if c.Path != Hostname {
				continue
			}
			if !allowed[mark] {
				j.find(Leaked, "%s was sent %s, which was aborted or is not in the log", name, mark)
			}
			if first, ok := j.arrived[mark]; !ok || r.Time.Before(first) {
				j.arrived[mark] = r.Time
			}
			if r.Applied && !applied[mark] {
				applied[mark], j.taken[mark] = true, later(j.taken[mark], r.Time)
			}
		}
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// checkIsolation requires that no change reaches any device before all devices have taken
// each earlier serializable change that shares a target with it. It leaves the batches of rollouts to "lockstep verify".
func (j *judge) checkIsolation() {
	barrier := map[change.Target]Mark{}
	for _, tx := range j.Log {
		c, known := j.calls[tx.Index]
		arrived, sent := j.arrived[c.Mark]
		if !known || !sent || c.Mark == "" {
			continue
		}
		for name := range c.Writes {
			earlier, barred := barrier[name]
			if barred && arrived.Before(j.taken[earlier]) {
				j.find(Unisolated, "%s (transaction %d) reached a device before the serializable %s had finished; they share %s", c.Mark, tx.Index, earlier, name)
			}
			if c.Request.Isolation != change.ReadCommitted && (!barred || j.taken[c.Mark].After(j.taken[earlier])) {
				barrier[name] = c.Mark
			}
		}
	}
}

// Unasked returns a finding for each leaf at or beneath a path that a Set has changed since a time, though nobody asked for that.
func Unasked(name change.Target, journal []simulator.Record, since time.Time, path string) (findings []Finding) {
	for _, r := range journal {
		for _, c := range r.Changes {
			if isSet(r) && r.Applied && r.Time.After(since) && strings.HasPrefix(c.Path, path) && c.Old != c.New {
				findings = append(findings, Finding{Meddled, fmt.Sprintf("%s: %s went from %q to %q", name, c.Path, c.Old, c.New)})
			}
		}
	}
	return findings
}

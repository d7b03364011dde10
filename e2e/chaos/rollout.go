package chaos

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/starter"
)

// Rollout is one that was accepted. Its mark is its name, and its check passes on the targets that get that mark.
type Rollout struct {
	Mark   Mark
	Writes map[change.Target]Write
	// Resumed counts how often an operator has asked it to go on.
	Resumed int
	// End is what a client is shown at the end.
	End starter.Rollout
}

// RolloutOf returns the name of the rollout that a transaction belongs to, or "".
func RolloutOf(tx starter.Transaction) Mark {
	rest, found := strings.CutPrefix(tx.ID, "lockstep/rollout/")
	if !found {
		return ""
	}
	name, _, _ := strings.Cut(rest, "/")
	return Mark(name)
}

// identifyBatches gives each batch in the log the call that it stands for.
func (j *judge) identifyBatches() {
	for _, tx := range j.Log {
		if name := RolloutOf(tx); name != "" && tx.Kind == change.KindChange {
			writes := j.Rollouts[name].Writes
			if slices.ContainsFunc(tx.Targets, func(target change.Target) bool { return writes[target].Rolled == "" }) {
				j.find(Leaked, "transaction %d takes the rollout %s to %s, which nobody asked for", tx.Index, name, tx.Targets)
				continue
			}
			j.calls[tx.Index], j.batches[name] = Call{Writes: writes}, append(j.batches[name], tx)
		}
	}
}

// checkRollouts holds each rollout's end against the log, which checkHistory holds against the devices,
// and its pace against the devices' journals.
func (j *judge) checkRollouts() {
	got := map[change.Target]map[Mark]time.Time{}
	for name, device := range j.Devices {
		got[name] = firstTaken(device.Journal, Rolled)
	}
	for _, name := range slices.Sorted(maps.Keys(j.Rollouts)) {
		r := j.Rollouts[name]
		if !r.End.Status.Ended() {
			j.find(Stuck, "%s", r.End.Summary)
			continue
		}
		var ahead time.Time
		var barred bool
		for _, wave := range r.End.Waves {
			for _, b := range wave.Batches {
				j.checkBatch(r, b)
				var latest time.Time
				var spoiled bool
				for _, target := range b.Targets {
					at, sent := got[target][r.Writes[target].Rolled]
					if sent && (barred || at.Sub(ahead) < time.Duration(r.End.Settle)) {
						j.find(Reordered, "%s got batch %d of the rollout %s before the one ahead had passed and settled", target, b.Number, name)
					}
					latest, spoiled = later(latest, at), spoiled || !sent || r.Writes[target].Rolled != name
				}
				ahead, barred = latest, barred || spoiled
			}
		}
		if barred && r.End.Status == change.RolloutComplete {
			j.find(Lost, "the rollout %s is complete, though its check cannot have passed everywhere", name)
		}
		sent := map[change.Target]bool{}
		for _, tx := range j.batches[name] {
			sent[tx.Targets[0]] = true
		}
		if len(j.batches[name]) > len(sent)+r.Resumed {
			j.find(Leaked, "the rollout %s has sent a batch twice, though nobody asked it to", name)
		}
	}
}

func firstTaken(journal []simulator.Record, path string) map[Mark]time.Time {
	taken := map[Mark]time.Time{}
	for _, r := range slices.Backward(journal) {
		for _, c := range r.Changes {
			if r.Applied && c.Path == path {
				taken[markOf(c.New)] = r.Time
			}
		}
	}
	return taken
}

// checkBatch requires that a batch was where the rollout's end says. Later work may have moved it again.
func (j *judge) checkBatch(r Rollout, b starter.Batch) {
	if r.End.Status == change.RolloutComplete {
		if b.Index == 0 || int(b.Index) > len(j.Log) || j.Log[b.Index-1].Status != change.Applied {
			j.find(HalfApplied, "the rollout %s is complete without its batch %d", r.Mark, b.Number)
		}
		return
	}
	if b.State == change.BatchLeft && r.End.Status == change.RolloutFailed {
		return
	}
	for _, target := range b.Targets {
		var stays bool
		for _, t := range j.turns[target] {
			if t.mark == r.Writes[target].Rolled && t.index == b.Index {
				stays = true
			} else if t.mark != r.Writes[target].Rolled && !j.Log[t.index-1].Created.After(r.End.Ended) {
				stays = false
			}
		}
		if stays {
			j.find(HalfApplied, "the rollout %s is %s, and %s still had its batch %d then", r.Mark, r.End.Status, target, b.Number)
		}
	}
}

// turn is a transaction that has changed Rolled on a device.
type turn struct {
	index change.Index
	mark  Mark
}

package chaos

import (
	"maps"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/starter"
)

// step is a transaction that may have been sent to a device. Its configurations are worked out from the calls,
// and have only the leaves that are always in the scope.
type step struct {
	index    change.Index
	from, to Config
	state    change.ProposalState
	// until is when the device must have heard the last of it. Zero means never.
	until time.Time
}

// layer is a change that a device keeps, with the configuration that it left.
type layer struct {
	index  change.Index
	config Config
	// marked is set if Marker is in force.
	marked bool
	// doubtful is set if a rollback may have taken it, together with later layers that cancel it out.
	doubtful bool
}

// steps returns the way that the log lays down for a device, and the layer that it ends on. The last step stands for rest.
func (j *judge) steps(name change.Target) ([]step, layer) {
	var steps []step
	layers, settled := []layer{{config: j.Devices[name].Baseline.steady()}}, 0
	for _, tx := range j.Log {
		n := slices.IndexFunc(tx.Proposals, func(p starter.Proposal) bool { return p.Target == name })
		// What Lockstep notes by itself takes its index ahead of the changes that still wait.
		if n < 0 || tx.Kind == change.KindScope || tx.Kind == change.KindResync ||
			!slices.Contains([]change.ProposalState{change.ProposalApplied, change.ProposalUndone, change.ProposalStuck}, tx.Proposals[n].State) {
			continue
		}
		p, next, top := tx.Proposals[n], layers, layers[len(layers)-1]
		if tx.Kind == change.KindRollback {
			next = j.rollBack(tx, p, layers)
		} else if to := j.after(tx, p, layers); !maps.Equal(to, top.config) {
			next = append(layers, layer{index: tx.Index, config: to, marked: top.marked || tx.Kind == change.KindIntent})
		}
		s := step{index: tx.Index, from: top.config, to: next[len(next)-1].config, state: p.State, until: tx.Ended}
		if p.State == change.ProposalStuck {
			s.until = time.Time{}
		}
		if steps = append(steps, s); p.State != change.ProposalApplied {
			continue
		}
		if s.from[Rolled] != s.to[Rolled] {
			j.turns[name] = append(j.turns[name], turn{tx.Index, markOf(s.to[Rolled])})
		}
		// Whatever a held target accepts next must have put it right.
		for layers = next; settled < len(steps); settled++ {
			if steps[settled].state == change.ProposalStuck {
				steps[settled].until = tx.Ended
			}
		}
	}
	rest := layers[len(layers)-1]
	return append(steps, step{from: rest.config, to: rest.config}), rest
}

func position(layers []layer, index change.Index) (int, bool) {
	return slices.BinarySearchFunc(layers, index, func(l layer, index change.Index) int { return int(l.index) - int(index) })
}

// after returns the configuration that a transaction other than a rollback leads to.
func (j *judge) after(tx starter.Transaction, p starter.Proposal, layers []layer) Config {
	from := layers[len(layers)-1].config
	// Only rollouts revert.
	if at, found := position(layers, tx.Subject); tx.Kind == change.KindRevert && found {
		return from.with(Rolled, layers[at-1].config[Rolled])
	}
	c, known := j.calls[tx.Index]
	if !known {
		return from
	}
	w := c.Writes[p.Target]
	if w.Sync {
		return j.synced(tx, p, w.Intent, from).with(Hostname, c.Mark.value())
	}
	return w.On(from, c.Mark).steady()
}

// synced takes the log's word for which version of an intent was stored, and the calls' for what that lists.
func (j *judge) synced(tx starter.Transaction, p starter.Proposal, in Intent, from Config) Config {
	to := from
	for _, e := range p.Edits {
		if intentAt(e.Path) != in {
			continue
		}
		if e.New == nil {
			to = Write{Intent: in, Delete: true}.On(from, "")
			continue
		}
		version := markOf(string(e.New))
		w := j.asked[version].Writes[p.Target]
		if w.Intent != in || w.Sync {
			j.find(Leaked, "%s: transaction %d brings a version %s of %s that nobody wrote for it", p.Target, tx.Index, version, in.Name())
		}
		return w.On(from, version)
	}
	return to
}

// rollBack returns the layers that a rollback leaves: it takes its subject, nothing older, and nothing newer unless it was asked to.
func (j *judge) rollBack(tx starter.Transaction, p starter.Proposal, layers []layer) []layer {
	top := layers[len(layers)-1].config
	want := Config{Hostname: top[Hostname], Rolled: top[Rolled]}
	for _, e := range p.Edits {
		want[e.Path] = string(e.New)
	}
	// The marks tell the layers apart, except that a revert repeats those of an earlier one.
	oldest, found := position(layers, tx.Subject)
	var fitting []int
	for keep := oldest; keep <= len(layers); keep++ {
		if c := layers[keep-1].config; c[Hostname] == want[Hostname] && c[Rolled] == want[Rolled] {
			fitting = append(fitting, keep)
		}
	}
	if len(fitting) == 0 {
		j.find(Lost, "%s: the rollback %d of %d goes back to %s", p.Target, tx.Index, tx.Subject, want[Hostname])
		return layers
	}
	keep := fitting[len(fitting)-1]
	if found && fitting[0] == oldest {
		keep = oldest
	} else if found && !layers[oldest].doubtful {
		j.find(HalfApplied, "%s: the rollback %d leaves %d in force", p.Target, tx.Index, tx.Subject)
	}
	if !j.andLater[tx.Subject] && slices.ContainsFunc(layers[keep:], func(l layer) bool { return l.index != tx.Subject && !l.doubtful }) {
		j.find(Lost, "%s: the rollback %d of %d takes later changes along", p.Target, tx.Index, tx.Subject)
	}
	for n := fitting[0]; n < keep && j.andLater[tx.Subject]; n++ {
		layers[n].doubtful = true
	}
	return layers[:keep]
}

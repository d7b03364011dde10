package chaos

import (
	"maps"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/starter"
)

// step is a transaction that may have been sent to a device. Its configurations are worked out from the calls.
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
}

// steps returns the way that the log lays down for a device. The last step stands for rest.
func (j *judge) steps(name change.Target) []step {
	var steps []step
	layers, settled := []layer{{config: j.Devices[name].Baseline}}, 0
	for _, tx := range j.Log {
		n := slices.IndexFunc(tx.Proposals, func(p starter.Proposal) bool { return p.Target == name })
		if n < 0 || !slices.Contains([]change.ProposalState{change.ProposalApplied, change.ProposalUndone, change.ProposalStuck}, tx.Proposals[n].State) {
			continue
		}
		p, next := tx.Proposals[n], layers
		from := layers[len(layers)-1].config
		if c, ok := j.calls[tx.Index]; ok {
			next = append(layers, layer{tx.Index, c.Writes[name].On(from, c.Mark)})
		} else if tx.Kind == change.KindRollback {
			next = j.rollBack(tx, p, layers)
		}
		s := step{index: tx.Index, from: from, to: next[len(next)-1].config, state: p.State, until: tx.Ended}
		if p.State == change.ProposalStuck {
			s.until = time.Time{}
		}
		if steps = append(steps, s); p.State != change.ProposalApplied {
			continue
		}
		// Whatever a held target accepts next must have put it right.
		for layers = next; settled < len(steps); settled++ {
			if steps[settled].state == change.ProposalStuck {
				steps[settled].until = tx.Ended
			}
		}
	}
	rest := layers[len(layers)-1].config
	return append(steps, step{from: rest, to: rest})
}

// rollBack returns the layers that a rollback leaves: it takes its subject, nothing older, and nothing newer unless it was asked to.
func (j *judge) rollBack(tx starter.Transaction, p starter.Proposal, layers []layer) []layer {
	keep := len(layers)
	for mark := head(p); mark != "" && keep > 0 && layers[keep-1].config[Hostname] != mark.value(); {
		keep--
	}
	andLater := slices.ContainsFunc(j.Calls, func(c Call) bool { return c.Request.AndLater && c.Request.Rollback == tx.Subject })
	if keep == 0 || slices.ContainsFunc(layers[keep:], func(l layer) bool { return l.index < tx.Subject || l.index > tx.Subject && !andLater }) {
		j.find(Lost, "%s: the rollback %d of %d goes back to %s", p.Target, tx.Index, tx.Subject, head(p))
		return layers
	}
	if slices.ContainsFunc(layers[:keep], func(l layer) bool { return l.index == tx.Subject }) {
		j.find(HalfApplied, "%s: the rollback %d leaves %d in force", p.Target, tx.Index, tx.Subject)
	}
	return layers[:keep]
}

// place is where a device may be on its way: at a step, with or without it.
// Several may fit a journal, since a rollback leads to a configuration that the device has had before.
type place struct {
	step int
	has  bool
}

type places map[place]bool

// onward adds the places that the device reaches without another Set.
func (at places) onward(steps []step) places {
	for _, p := range slices.Collect(maps.Keys(at)) {
		for ; p.step < len(steps)-1; p = (place{step: p.step + 1}) {
			s := steps[p.step]
			if p.has != (s.state == change.ProposalApplied) && !maps.Equal(s.from, s.to) {
				break
			}
			at[place{step: p.step + 1}] = true
		}
	}
	return at
}

// after returns the places that fit a Set which left this configuration.
func (at places) after(steps []step, config Config, r simulator.Record, newTerm bool) places {
	next := places{}
	for p := range at {
		s := steps[p.step]
		if !s.until.IsZero() && r.Time.After(s.until) {
			continue
		}
		switch {
		// Without an answer, the master of a new term starts from before the step.
		case maps.Equal(config, s.from) && (newTerm || !p.has || s.state != change.ProposalApplied):
			next[place{p.step, false}] = true
		case maps.Equal(config, s.to), s.state == change.ProposalStuck: // After a refused undo, the device may hold a mixture.
			next[place{p.step, true}] = true
		}
		// The Set that ends a mixture may be the one of the next step that the device takes.
		if s.state == change.ProposalStuck && p.has {
			maps.Copy(next, places{{step: p.step + 1}: true}.onward(steps).after(steps, config, r, newTerm))
		}
	}
	return next.onward(steps)
}

func isSet(r simulator.Record) bool { return r.Event == simulator.SetReceived }

// checkHistory replays a device's journal. Every Set must leave exactly a configuration that the log leads to,
// in the log's order, while its transaction was unfinished, and with none of the applied ones left out.
func (j *judge) checkHistory(name change.Target) {
	device, steps := j.Devices[name], j.steps(name)
	config, at := maps.Clone(device.Baseline), places{{}: true}.onward(steps)
	var election uint64
	for _, r := range device.Journal {
		if !r.Applied || len(r.Changes) == 0 {
			continue
		}
		before := markOf(config[Hostname])
		for _, c := range r.Changes {
			if config[c.Path] = c.New; c.New == "" {
				delete(config, c.Path)
			}
		}
		if !isSet(r) {
			continue
		}
		next := at.after(steps, config, r, r.ElectionID > election)
		if len(next) == 0 {
			furthest := slices.MaxFunc(slices.Collect(maps.Keys(at)), func(a, b place) int { return a.step - b.step })
			j.find(Reordered, "%s went from %q to %q at %s in term %d, where the log has transaction %d (%s) next; it holds %v",
				name, before, markOf(config[Hostname]), r.Time.Format(time.StampMicro), r.ElectionID, steps[furthest.step].index, steps[furthest.step].state, config)
			return
		}
		at, election = next, r.ElectionID
	}
	switch rest := steps[len(steps)-1].from; {
	case !maps.Equal(config, rest):
		j.find(HalfApplied, "%s ends with %v, not %v", name, config, rest)
	case !at[place{step: len(steps) - 1}]:
		j.find(Lost, "%s never had some of the changes that are reported as applied", name)
	case !maps.Equal(device.Committed, rest):
		j.find(Lost, "Lockstep has %v for %s, not %v", device.Committed, name, rest)
	}
}

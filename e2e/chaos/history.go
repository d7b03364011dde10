package chaos

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
)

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
	device := j.Devices[name]
	steps, rest := j.steps(name)
	config, at := maps.Clone(device.Baseline), places{{}: true}.onward(steps)
	var election uint64
	for _, r := range device.Journal {
		if !r.Applied || len(r.Changes) == 0 {
			continue
		}
		before := markOf(config[Hostname])
		for _, c := range r.Changes {
			config.set(c.Path, c.New)
		}
		// A device's own timer may take back a change at any moment before that has ended.
		timer := r.Event == simulator.RolledBack
		if !isSet(r) && !timer {
			continue
		}
		next := at.after(steps, config.steady(), r, timer || r.ElectionID > election)
		if len(next) == 0 {
			furthest := slices.MaxFunc(slices.Collect(maps.Keys(at)), func(a, b place) int { return a.step - b.step })
			j.find(Reordered, "%s went from %q to %q at %s in term %d, where the log has transaction %d (%s) next; it holds %v",
				name, before, markOf(config[Hostname]), r.Time.Format(time.StampMicro), r.ElectionID, steps[furthest.step].index, steps[furthest.step].state, config)
			return
		}
		at, election = next, max(election, r.ElectionID)
	}
	switch {
	case !maps.Equal(config.steady(), rest.config):
		j.find(HalfApplied, "%s ends with %v, not %v", name, config.steady(), rest.config)
	case !at[place{step: len(steps) - 1}]:
		j.find(Lost, "%s never had some of the changes that are reported as applied", name)
	case !maps.Equal(device.Committed, config):
		j.find(Lost, "Lockstep has %v for %s, not %v", device.Committed, name, config)
	}
	j.checkOwners(name, rest)
}

// checkOwners leaves out the keys of an interface, which an intent has without listing them.
func (j *judge) checkOwners(name change.Target, rest layer) {
	want, said := rest.config.owners(), maps.Clone(j.Devices[name].Owners)
	if rest.marked {
		want[Hostname] = []string{Marker}
	}
	maps.DeleteFunc(said, func(path string, owners []string) bool { return len(owners) == 0 || strings.HasSuffix(path, "/name") })
	if !maps.EqualFunc(want, said, slices.Equal) {
		j.find(Misowned, "Lockstep has the owners %v for %s, not %v", said, name, want)
	}
}

// checkShifting looks at the leaves that enter and leave the scope. A change arrives with all that it writes there,
// or not at all, and Contact stays as it is. A device that has restarted may get that back.
func (j *judge) checkShifting(name change.Target) {
	device, seen := j.Devices[name], map[Mark]bool{}
	config := maps.Clone(device.Baseline)
	for _, r := range device.Journal {
		if !r.Applied {
			continue
		}
		for _, c := range r.Changes {
			config.set(c.Path, c.New)
			if isSet(r) && c.Path == Contact && c.New != device.Baseline[Contact] {
				j.find(Meddled, "%s: %s went from %q to %q at %s", name, c.Path, c.Old, c.New, r.Time.Format(time.StampMicro))
			}
		}
		mark := markOf(config[Hostname])
		if w, asked := j.asked[mark].Writes[name]; asked && !seen[mark] && !w.arrived(config, mark) {
			j.find(HalfApplied, "%s got only a part of %s at %s: %v", name, mark, r.Time.Format(time.StampMicro), config)
		}
		seen[mark] = true
	}
}

package paging

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/targets"
	"github.com/lockstep-config/lockstep/internal/store"
)

// State is the gravest thing that is true of a target.
type State string

// The states, the gravest first.
const (
	Held        State = "held"
	Unreachable State = "unreachable"
	Drifted     State = "drifted"
	Unconfirmed State = "unconfirmed"
	Connecting  State = "connecting"
	Ready       State = "ready"
)

var states = [...]State{Held, Unreachable, Drifted, Unconfirmed, Connecting, Ready}

// rank is a place in states.
type rank uint8

func stateOf(r *targets.Report) State {
	switch {
	case r.Held() != nil:
		return Held
	case r.Link == rules.LinkUnreachable:
		return Unreachable
	case r.Link != rules.LinkReady:
		return Connecting
	case r.Drifted > 0:
		return Drifted
	case r.Confirming != 0:
		return Unconfirmed
	}
	return Ready
}

// place is where a target stands in a lineup.
type place int32

// lineup is the targets in the order of their pages. It never changes, so what is worked out from it can be kept.
type lineup struct {
	inventory *inventory.Inventory
	names     []change.Target
	places    map[change.Target]place
}

// roster follows the state of every target. Each is one byte, so a page goes through ten thousand in microseconds,
// and only the records that have changed since the last page are looked at.
type roster struct {
	mu sync.Mutex
	*lineup
	nodes      targets.Nodes
	generation store.Generation
	records    map[change.Target]*rules.Target
	ranks      []rank
}

// read lends the roster, up to date.
func (r *roster) read(ctx context.Context, core *service.Core, read func() error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	nodes, err := targets.Running(ctx, core.Store)
	if err != nil {
		return err
	}
	changed, generation, err := core.Store.TargetsSince(ctx, r.generation)
	if err != nil {
		return err
	}
	inv := core.Inventory.Current()
	outdated, looks := r.lineup == nil || r.inventory != inv, len(changed)
	if outdated {
		looks = len(inv.Targets())
	}
	if err := effort.Spend(ctx, looks); err != nil {
		return err
	}
	for _, t := range changed {
		outdated = outdated || targets.Lingers(inv, t) != targets.Lingers(inv, r.records[t.Name])
		r.records[t.Name] = t
	}
	if outdated {
		r.line(inv)
	}
	all := outdated || !maps.Equal(nodes, r.nodes)
	r.nodes, r.generation = nodes, generation
	for _, t := range changed {
		if at, lined := r.places[t.Name]; lined && !all {
			r.judge(at)
		}
	}
	for at := 0; all && at < len(r.names); at++ {
		r.judge(place(at))
	}
	return read()
}

func (r *roster) line(inv *inventory.Inventory) {
	l := &lineup{inventory: inv, places: make(map[change.Target]place, len(inv.Targets()))}
	for _, t := range inv.Targets() {
		l.names = append(l.names, t.Name)
	}
	for name, t := range r.records {
		if targets.Lingers(inv, t) {
			l.names = append(l.names, name)
		}
	}
	slices.SortFunc(l.names, func(a, b change.Target) int { return path.Compare(string(a), string(b)) })
	for at, name := range l.names {
		l.places[name] = place(at)
	}
	r.lineup, r.ranks = l, make([]rank, len(l.names))
}

func (r *roster) report(at place) targets.Report {
	return r.nodes.Report(r.inventory, r.names[at], r.records[r.names[at]])
}

func (r *roster) judge(at place) {
	report := r.report(at)
	r.ranks[at] = rank(slices.Index(states[:], stateOf(&report)))
}

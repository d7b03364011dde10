package paging

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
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

var states = []State{Held, Unreachable, Drifted, Unconfirmed, Connecting, Ready}

func stateOf(t *api.Target) State {
	switch {
	case t.GetHeld() != "":
		return Held
	case t.GetLink() == string(rules.LinkUnreachable):
		return Unreachable
	case t.GetLink() != string(rules.LinkReady):
		return Connecting
	case t.GetDrifted() > 0:
		return Drifted
	case t.GetConfirming() != 0:
		return Unconfirmed
	}
	return Ready
}

const (
	fleetRows = 50
	// A page of the map has so many groups, which share so many tiles.
	mapGroups, mapTiles = 12, 192
	mapLabels           = 6
)

// members holds some targets by their state, and all of them under "".
type members map[State][]*browse.Member

func (m members) add(member *browse.Member) {
	m[""], m[State(member.GetState())] = append(m[""], member), append(m[State(member.GetState())], member)
}

func (m members) counts() (counts []*browse.Count) {
	for _, state := range states {
		if n := len(m[state]); n > 0 {
			counts = append(counts, &browse.Count{State: string(state), Count: uint32(n)})
		}
	}
	return counts
}

// fleetKey also follows the leases, since a target whose master has gone is no longer ready.
// The answer about one target outlasts the changes to others.
func (s *Server) fleetKey(ctx context.Context, selector string, question ...string) (key, error) {
	k, err := s.untilWritten(ctx, append(question, selector)...)
	if err == nil && isName(selector) {
		var record rules.Target
		record, err = s.record(ctx, change.Target(selector))
		k.version = fmt.Sprintf("%#v", record)
	}
	if err != nil {
		return k, err
	}
	leases, err := s.core.Store.Leases(ctx)
	for _, l := range leases {
		k.version = fmt.Sprint(k.version, " ", l.Node)
	}
	return k, err
}

func (s *Server) members(ctx context.Context, selector string) (members, error) {
	k, err := s.fleetKey(ctx, selector, "fleet")
	if err != nil {
		return nil, err
	}
	return remember(s.memo, k, func() (members, int, error) {
		in := &api.TargetsRequest{}
		if selector != "" {
			in.Targets = []string{selector}
		}
		out, err := s.management.Targets(ctx, in)
		all, targets := members{}, out.GetTargets()
		slices.SortFunc(targets, func(a, b *api.Target) int { return path.Compare(a.GetName(), b.GetName()) })
		for _, t := range targets {
			t.Reason, t.Held, t.Misfit = Clip(t.GetReason(), longestText), Clip(t.GetHeld(), longestText), Clip(t.GetMisfit(), longestText)
			all.add(&browse.Member{Target: t, State: string(stateOf(t))})
		}
		return all, 2 * len(targets), err
	})
}

// Fleet implements browse.BrowseServer.
func (s *Server) Fleet(ctx context.Context, in *browse.FleetRequest) (*browse.FleetPage, error) {
	state := State(in.GetState())
	if state != "" && !slices.Contains(states, state) {
		return nil, failure.Invalid.Errorf("unknown state %.40q; use one of %v", state, states)
	}
	all, err := s.members(ctx, in.GetTarget())
	rows, page := Cut(all[state], in.GetOffset(), min(cmp.Or(int(in.GetLimit()), fleetRows), fleetRows))
	return &browse.FleetPage{Members: rows, Counts: all.counts(), Page: page}, err
}

// fleetMap is the targets by the value of a label.
type fleetMap struct {
	label  string
	labels []string
	values []string
	groups map[string]members
}

func mapOf(all []*browse.Member, label string) fleetMap {
	m, having := fleetMap{groups: map[string]members{}}, map[string]int{}
	for _, member := range all {
		for name := range member.GetTarget().GetLabels() {
			having[name]++
		}
	}
	m.labels = slices.SortedFunc(maps.Keys(having), func(a, b string) int { return cmp.Or(having[b]-having[a], cmp.Compare(a, b)) })
	if m.labels, m.label = m.labels[:min(len(m.labels), mapLabels)], label; label == "" && len(m.labels) > 0 {
		m.label = m.labels[0]
	}
	for _, member := range all {
		value := member.GetTarget().GetLabels()[m.label]
		if m.groups[value] == nil {
			m.groups[value] = members{}
		}
		m.groups[value].add(member)
	}
	m.values = slices.SortedFunc(maps.Keys(m.groups), path.Compare)
	if len(m.values) > mapGroups { // What needs attention must be on the first page.
		gravest := func(value string) int {
			return slices.IndexFunc(states, func(s State) bool { return len(m.groups[value][s]) > 0 })
		}
		slices.SortStableFunc(m.values, func(a, b string) int { return gravest(a) - gravest(b) })
	}
	return m
}

// Map implements browse.BrowseServer.
func (s *Server) Map(ctx context.Context, in *browse.MapRequest) (*browse.MapPage, error) {
	k, err := s.fleetKey(ctx, "", "map", in.GetLabel())
	if err != nil {
		return nil, err
	}
	m, err := remember(s.memo, k, func() (fleetMap, int, error) {
		all, err := s.members(ctx, "")
		return mapOf(all[""], in.GetLabel()), len(all[""]), err
	})
	values, page := Cut(m.values, in.GetOffset(), mapGroups)
	out := &browse.MapPage{Label: m.label, Labels: m.labels, Page: page}
	for _, value := range values {
		group, room := m.groups[value], mapTiles/len(values)
		tiled := group[""]
		if len(tiled) > room {
			tiled = nil
			for _, state := range states {
				tiled = append(tiled, group[state][:min(len(group[state]), room-len(tiled))]...)
			}
		}
		g := &browse.Group{Name: value, Size: uint32(len(group[""])), Counts: group.counts()}
		for _, member := range tiled {
			g.Tiles = append(g.Tiles, &browse.Tile{Name: member.GetTarget().GetName(), State: member.GetState()})
		}
		out.Groups = append(out.Groups, g)
	}
	return out, err
}

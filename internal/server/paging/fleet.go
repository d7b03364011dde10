package paging

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/service/targets"
)

const (
	fleetRows = 50
	// A page of the map has so many groups, which share so many tiles.
	mapGroups, mapTiles = 12, 192
	mapLabels           = 6
)

// chosen returns the places of the targets that a selector stands for, or of all, as far as the caller may read them.
func (s *Server) chosen(ctx context.Context, selector string) ([]place, error) {
	l, caller := s.roster.lineup, auth.From(ctx)
	return remember(s.memo, keyOf(ctx, l, "chosen", selector), func() (places []place, rows int, err error) {
		if selector == "" {
			for at, name := range l.names {
				if caller.CanRead(name) {
					places = append(places, place(at))
				}
			}
			return places, len(places), nil
		}
		names, err := s.core.Readable(ctx, change.Target(selector))
		for _, name := range names {
			if at, lined := l.places[name]; lined { // A reload may have come since.
				places = append(places, at)
			}
		}
		slices.Sort(places)
		return places, len(places), err
	})
}

// tally counts targets by their rank.
type tally [len(states)]int

func (r *roster) tally(places []place) (t tally) {
	for _, at := range places {
		t[r.ranks[at]]++
	}
	return t
}

func (t tally) counts() (counts []*browse.Count) {
	for rank, n := range t {
		if n > 0 {
			counts = append(counts, &browse.Count{State: string(states[rank]), Count: uint32(n)})
		}
	}
	return counts
}

// first returns up to limit of the places whose targets are in a state.
func (r *roster) first(places []place, state State, limit int) (found []place) {
	wanted := rank(slices.Index(states[:], state))
	for n := 0; n < len(places) && len(found) < limit; n++ {
		if r.ranks[places[n]] == wanted {
			found = append(found, places[n])
		}
	}
	return found
}

// Fleet implements browse.BrowseServer.
func (s *Server) Fleet(ctx context.Context, in *browse.FleetRequest) (*browse.FleetPage, error) {
	state := State(in.GetState())
	if state != "" && !slices.Contains(states[:], state) {
		return nil, failure.Invalid.Errorf("unknown state %.40q; use one of %v", state, states)
	}
	out := &browse.FleetPage{}
	var reports []targets.Report
	err := s.roster.read(ctx, s.core, func() error {
		places, err := s.chosen(ctx, in.GetTarget())
		if out.Counts = s.roster.tally(places).counts(); state != "" {
			places = s.roster.first(places, state, len(places))
		}
		places, out.Page = Cut(places, in.GetOffset(), min(cmp.Or(int(in.GetLimit()), fleetRows), fleetRows))
		for _, at := range places {
			reports = append(reports, s.roster.report(at))
		}
		return err
	})
	censor := s.core.Censor(ctx)
	for _, r := range reports {
		r.Reason = censor.Text(r.Reason)
		t := s.messages.Target(r)
		t.Reason, t.Held, t.Misfit = Clip(t.GetReason(), longestText), Clip(t.GetHeld(), longestText), Clip(t.GetMisfit(), longestText)
		out.Members = append(out.Members, &browse.Member{Target: t, State: string(stateOf(&r))})
	}
	return out, err
}

// group is the targets that have one value of a label.
type group struct {
	value  string
	places []place
}

func (l *lineup) labels(at place) map[string]string {
	if t, err := l.inventory.Target(l.names[at]); err == nil {
		return t.Labels
	}
	return nil
}

// commonLabels returns those that the most of these targets have.
func (l *lineup) commonLabels(places []place) []string {
	having := map[string]int{}
	for _, at := range places {
		for name := range l.labels(at) {
			having[name]++
		}
	}
	labels := slices.SortedFunc(maps.Keys(having), func(a, b string) int { return cmp.Or(having[b]-having[a], cmp.Compare(a, b)) })
	return labels[:min(len(labels), mapLabels)]
}

func (l *lineup) groups(places []place, label string) (groups []group) {
	byValue := map[string][]place{}
	for _, at := range places {
		value := l.labels(at)[label]
		byValue[value] = append(byValue[value], at)
	}
	for _, value := range slices.SortedFunc(maps.Keys(byValue), path.Compare) {
		groups = append(groups, group{value, byValue[value]})
	}
	return groups
}

// gravestFirst orders groups so that what needs attention is on the first page.
func (r *roster) gravestFirst(groups []group) []group {
	var byRank [len(states)][]group
	for _, g := range groups {
		gravest := rank(len(states) - 1)
		for _, at := range g.places {
			gravest = min(gravest, r.ranks[at])
		}
		byRank[gravest] = append(byRank[gravest], g)
	}
	return slices.Concat(byRank[:]...)
}

// tiles returns a group with up to room of its targets: the gravest, if they do not all fit.
func (r *roster) tiles(g group, room int) *browse.Group {
	tiled := g.places
	if len(tiled) > room {
		tiled = nil
		for _, state := range states {
			tiled = append(tiled, r.first(g.places, state, room-len(tiled))...)
		}
	}
	out := &browse.Group{Name: g.value, Size: uint32(len(g.places)), Counts: r.tally(g.places).counts()}
	for _, at := range tiled {
		out.Tiles = append(out.Tiles, &browse.Tile{Name: string(r.names[at]), State: string(states[r.ranks[at]])})
	}
	return out
}

// Map implements browse.BrowseServer.
func (s *Server) Map(ctx context.Context, in *browse.MapRequest) (*browse.MapPage, error) {
	r, out := &s.roster, &browse.MapPage{Label: in.GetLabel()}
	return out, r.read(ctx, s.core, func() error {
		places, err := s.chosen(ctx, "")
		if err != nil {
			return err
		}
		// Neither of these can fail.
		out.Labels, _ = remember(s.memo, keyOf(ctx, r.lineup, "labels"), func() ([]string, int, error) { return r.commonLabels(places), 0, nil })
		if out.GetLabel() == "" && len(out.GetLabels()) > 0 {
			out.Label = out.GetLabels()[0]
		}
		groups, _ := remember(s.memo, keyOf(ctx, r.lineup, "groups", out.GetLabel()), func() ([]group, int, error) {
			return r.groups(places, out.GetLabel()), len(places), nil
		})
		if len(groups) > mapGroups {
			groups = r.gravestFirst(groups)
		}
		groups, out.Page = Cut(groups, in.GetOffset(), mapGroups)
		for _, g := range groups {
			out.Groups = append(out.Groups, r.tiles(g, mapTiles/len(groups)))
		}
		return nil
	})
}

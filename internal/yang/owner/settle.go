package owner

import (
	"maps"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Move is what a request does with one intent on one target.
type Move struct {
	Intent string
	// Holding is what the intent is to have, and Digest that of its definition, in hexadecimal. Without a holding, it lets go.
	Holding *Holding
	Digest  string
	// Release leaves in place what only this intent had.
	Release bool
}

// Outcome is what some moves do.
type Outcome struct {
	// Diff changes the configuration and the ledger.
	Diff leaf.Diff
	// PutBack has, by intent, the paths that a plain change had altered.
	PutBack map[string][]leaf.Path
}

// stake is what the moves have to do with one path.
type stake struct {
	// listed holds what the applied intents list there, and left what the intents listed that do not release it.
	listed, left []leaf.Value
	// swept is set beneath an exclusive path.
	swept bool
	// before is what the intents wanted until now.
	before leaf.Value
}

// settling is one call of Settle.
type settling struct {
	*Ledger
	config *tree.Tree
	stakes map[leaf.Path]*stake
	// applied has, by path, the applied intents that had a say there before.
	applied map[leaf.Path][]string
	records leaf.Diff
	wish    tree.Wish
}

// Settle works out what moves do, and unless unchecked validates that. It leaves the ledger and the configuration
// as they were, and costs what the moving intents list, whatever else the target has.
func (l *Ledger) Settle(config *tree.Tree, moves []Move, unchecked bool) (Outcome, error) {
	s := &settling{
		Ledger: l, config: config, stakes: map[leaf.Path]*stake{}, applied: map[leaf.Path][]string{},
		wish: tree.Wish{Spare: l.kept, Unchecked: unchecked},
	}
	for _, m := range moves {
		s.gather(m)
	}
	paths := slices.Sorted(maps.Keys(s.stakes))
	spots, putBack := config.Spots(paths), map[string][]leaf.Path{}
	for _, spot := range spots {
		s.stakes[spot.Path].before = l.wanted(spot)
		for _, intent := range slices.Compact(s.applied[spot.Path]) {
			if l.overrides(spot, intent) {
				putBack[intent] = append(putBack[intent], spot.Path)
			}
		}
	}
	for _, m := range moves {
		if old := l.holdings[m.Intent]; !old.Equal(m.Holding) {
			l.hold(m.Intent, m.Holding)
			defer l.hold(m.Intent, old)
		}
	}
	if err := l.disagreements(paths, spots); err != nil {
		return Outcome{}, err
	}
	for _, spot := range spots {
		s.decide(spot, s.stakes[spot.Path])
	}
	diff, kept, err := config.Settle(s.wish)
	if err != nil {
		return Outcome{}, err
	}
	s.keep(kept, diff, paths)
	for intent, altered := range putBack {
		putBack[intent] = slices.DeleteFunc(altered, func(p leaf.Path) bool {
			_, edited := diff.At(p)
			return !edited
		})
	}
	s.records.Sort()
	return Outcome{Diff: s.records.Then(diff), PutBack: putBack}, nil
}

func (s *settling) at(p leaf.Path) *stake {
	if s.stakes[p] == nil {
		s.stakes[p] = &stake{}
	}
	return s.stakes[p]
}

func (s *settling) record(p leaf.Path, old, next leaf.Value) {
	if old != next {
		s.records = append(s.records, leaf.Edit{Path: p, Old: old, New: next})
	}
}

func (s *settling) gather(m Move) {
	old, digest := s.holdings[m.Intent], leaf.Absent
	if m.Holding != nil {
		digest = leaf.Value(`"` + m.Digest + `"`)
	}
	if s.record(leaf.Path(DigestPrefix+m.Intent), s.digests[m.Intent], digest); s.idle(m) {
		return
	}
	for _, l := range old.Leaves() {
		if at := s.at(l.Path); !m.Release {
			at.left = append(at.left, l.Value)
		}
	}
	if m.Holding != nil {
		for _, l := range m.Holding.leaves {
			at := s.at(l.Path)
			at.listed, s.applied[l.Path] = append(at.listed, l.Value), append(s.applied[l.Path], m.Intent)
		}
		for _, p := range exclusiveLeaves(s.config, s.patterns(m.Holding)) {
			s.at(p).swept, s.applied[p] = true, append(s.applied[p], m.Intent)
		}
	}
	if !old.Equal(m.Holding) {
		s.gatherRivals(old)
	}
	s.record(leaf.Path(holdingPrefix+m.Intent), old.value(), m.Holding.value())
}

// idle recognizes, without looking up a path, an intent that lists what it did and has its way in all of it.
func (s *settling) idle(m Move) bool {
	h := m.Holding
	return h != nil && h.alone != nil && h.Equal(s.holdings[m.Intent]) && s.config.Contains(h.alone) &&
		!slices.ContainsFunc(exclusiveLeaves(s.config, s.exclusive[m.Intent]), func(p leaf.Path) bool { return leaf.ValueAt(h.leaves, p) == leaf.Absent })
}

// gatherRivals adds what other intents list in the other cases of a holding's choices, since that may now return.
func (s *settling) gatherRivals(h *Holding) {
	for _, l := range h.Leaves() {
		parent, _, isChoice := choiceAt(l.Path)
		if !isChoice {
			continue
		}
		for _, rival := range s.claims[l.Path] {
			if rival.value == l.Value {
				continue
			}
			for _, theirs := range s.holdings[rival.intent].leaves {
				if parent.Contains(theirs.Path) {
					s.at(theirs.Path)
				}
			}
		}
	}
}

// decide writes a spot only for an intent that is being applied, or because its owner changes.
// So applying one intent does not undo an emergency change to another.
func (s *settling) decide(spot tree.Spot, at *stake) {
	wanted, next := s.wanted(spot), spot.Value
	switch {
	case spot.Node.Kind == schema.LeafList:
		next = s.decideMembers(spot, at, wanted)
	case wanted == leaf.Absent && (at.swept || len(at.left) > 0):
		next = leaf.Absent
	case wanted != leaf.Absent && (wanted != at.before || slices.Contains(at.listed, wanted)):
		next = wanted
	}
	switch next {
	case spot.Value:
	case leaf.Absent:
		s.wish.Drop = append(s.wish.Drop, spot.Path)
	default:
		s.wish.Set = append(s.wish.Set, leaf.Leaf{Path: spot.Path, Value: next})
	}
}

func (s *settling) decideMembers(spot tree.Spot, at *stake, wanted leaf.Value) leaf.Value {
	items := func(values ...leaf.Value) (all []leaf.Value) {
		for _, v := range values {
			all = append(all, spot.Node.Items(v)...)
		}
		return all
	}
	leave, join := items(at.left...), items(at.listed...)
	if at.swept {
		leave = items(spot.Value)
	}
	if wanted == leaf.Absent || at.before == leaf.Absent { // Its case has lost a choice, or has just won it.
		join = items(wanted)
	}
	return s.members(spot, items(spot.Node.Members(items(wanted), leave)), join)
}

// keep records the mandatory leaves that had to stay, and forgets those that have gone or have an owner again.
func (s *settling) keep(kept []leaf.Leaf, diff leaf.Diff, paths []leaf.Path) {
	next := map[leaf.Path]leaf.Value{}
	for _, p := range slices.Concat(diff.Paths(), paths) {
		if _, edited := diff.At(p); s.kept[p] != leaf.Absent && (edited || len(s.claims[p]) > 0) {
			next[p] = leaf.Absent
		}
	}
	for _, l := range kept {
		next[l.Path] = l.Value
	}
	for p, value := range next {
		s.record(keptPrefix+p, s.kept[p], value)
	}
}

// Redo works out again the diff of some moves, once it is known what the device holds. stored has the target's
// leaves from before the diff, and config those of them that are in its scope.
func Redo(config *tree.Tree, stored map[leaf.Path]leaf.Value, diff leaf.Diff) leaf.Diff {
	l := NewLedger(config.Model(), nil)
	for p, value := range stored {
		l.put(leaf.Leaf{Path: p, Value: value})
	}
	var moves []Move
	for _, e := range Records(diff) {
		if name, is := strings.CutPrefix(string(e.Path), holdingPrefix); is {
			h, _ := decode(e.New) // Settle wrote it.
			moves = append(moves, Move{Intent: name, Holding: h, Release: h == nil && len(Config(diff)) == 0})
		}
	}
	outcome, err := l.Settle(config, moves, true)
	if err != nil {
		return diff
	}
	// What the diff put back of an intent that did not change has no move.
	putBack := Config(diff).Where(func(e leaf.Edit) bool {
		return slices.ContainsFunc(l.claims[e.Path], func(c claim) bool { return c.value == e.New })
	})
	return Records(diff).Then(putBack.Overlay(Config(outcome.Diff)))
}

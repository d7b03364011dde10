package store

import (
	"cmp"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// CanRename returns why a target cannot be renamed now, or nil.
func (s *State) CanRename(from, to change.Target) error {
	if f := rules.CanRename(s, from, to); f != nil {
		return f.Err()
	}
	// The batches that are still to come are cut from the request, which has the names as they were.
	for _, target := range []change.Target{from, to} {
		for _, name := range slices.Sorted(maps.Keys(s.layoutsWith(target))) {
			if r, _ := s.loadRollout(name); r != nil && !r.Status.Ended() {
				return failure.Precondition.Errorf("cannot rename %s while %s, which changes or checks %s, is %s; keep the old name until that has ended, or end it with %s",
					from, r.Title(), target, r.Status, failure.Command("rollout abort", name))
			}
		}
	}
	return nil
}

// Rename gives a target's record, history and configuration a new name, in place of whatever first contact has
// stored under that. CanRename comes first.
func (s *State) Rename(from, to change.Target) {
	rules.Rename(s, from, to, func() {
		var stored []*rules.Proposal
		s.sql.query("SELECT record FROM proposals WHERE target = ?", row{string(from)}, records(&stored))
		for _, table := range []string{"proposals", "troubles", "diffs", "leaves", "versions", "commits", "backlog", "baselines", "rollout_claims", "rollout_readings"} {
			s.sql.exec("DELETE FROM "+table+" WHERE target = ?", string(to))
			s.sql.exec("UPDATE "+table+" SET target = ? WHERE target = ?", string(to), string(from))
		}
		rows := make([]row, len(stored))
		for n, p := range stored {
			p.Target = to
			rows[n] = row{int64(p.Index), string(to), encode(p)}
		}
		s.sql.insert("INSERT INTO proposals (idx, target, record)", upsertProposal, rows)
		for _, e := range s.cache.entries {
			e.rename(from, to)
		}
		s.renameInRollouts(from, to)
		s.cache.baselines = nil
		s.newEdition()
		s.announce(everything)
	})
}

func (e *entry) rename(from, to change.Target) {
	p, c := e.proposals[from], e.contents[from]
	if p == nil {
		return
	}
	delete(e.proposals, from)
	delete(e.contents, from)
	p.Target, e.proposals[to], e.contents[to] = to, p, c
	slices.SortFunc(e.sorted, func(a, b *rules.Proposal) int { return cmp.Compare(a.Target, b.Target) })
}

// layoutsWith returns, by name, those of the rollouts that change or check a target.
func (s *State) layoutsWith(target change.Target) map[string]Layout {
	layouts := map[string]Layout{}
	// The condition only saves decoding the others.
	s.sql.query("SELECT name, layout FROM rollout_layouts WHERE replace(layout, ?, '') <> layout", row{encode(target)}, keyed(layouts))
	maps.DeleteFunc(layouts, func(_ string, l Layout) bool {
		return !slices.Contains(append(slices.Concat(l.Covered...), l.Targets...), target)
	})
	return layouts
}

// renameInRollouts lets those that have ended be shown and undone under the new name, and by its rights and approvals.
func (s *State) renameInRollouts(from, to change.Target) {
	renamed := func(targets []change.Target) []change.Target {
		if at := slices.Index(targets, from); at >= 0 {
			targets[at] = to
			slices.Sort(targets)
		}
		return slices.Compact(targets)
	}
	for name, l := range s.layoutsWith(from) {
		l.Targets = renamed(l.Targets)
		for n := range l.Covered {
			l.Covered[n] = renamed(l.Covered[n])
		}
		s.sql.exec("UPDATE rollout_layouts SET layout = ? WHERE name = ?", encode(l), name)

		batches, reports := map[int]rollout.Batch{}, map[int][]rollout.Report{}
		s.sql.query("SELECT batch, record FROM rollout_batches WHERE name = ? AND replace(record, ?, '') <> record", row{name, encode(from)}, keyed(batches))
		for n, b := range batches {
			b.Targets, b.Kept, b.Undo.Without = renamed(b.Targets), renamed(b.Kept), renamed(b.Undo.Without)
			s.sql.exec("UPDATE rollout_batches SET record = ? WHERE name = ? AND batch = ?", encode(b), name, n)
		}
		s.sql.query("SELECT batch, reports FROM rollout_reports WHERE name = ? AND replace(reports, ?, '') <> reports", row{name, encode(from)}, keyed(reports))
		for batch, all := range reports {
			for _, report := range all {
				for n := range report.Findings {
					if report.Findings[n].Target == from {
						report.Findings[n].Target = to
					}
				}
			}
			s.sql.exec("UPDATE rollout_reports SET reports = ? WHERE name = ? AND batch = ?", encode(all), name, batch)
		}
	}
}

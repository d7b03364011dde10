package store

import (
	"cmp"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Rename gives a target's record, history and configuration a new name, in place of whatever first contact has
// stored under that. rules.CanRename comes first.
func (s *State) Rename(from, to change.Target) {
	rules.Rename(s, from, to, func() {
		var stored []*rules.Proposal
		s.sql.query("SELECT record FROM proposals WHERE target = ?", row{string(from)}, records(&stored))
		for _, table := range []string{"proposals", "diffs", "leaves", "versions", "commits", "backlog", "baselines", "rollout_claims"} {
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
		s.cache.baselines = nil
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

package rollout

import (
	"cmp"
	"maps"
	"math/big"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Member is a target of a rollout.
type Member struct {
	Name   change.Target
	Labels map[string]string
}

// Divide returns the batches, in order. matches holds the targets that each wave stands for.
func Divide(waves []change.Wave, matches [][]change.Target, members []Member) (batches []Batch, err error) {
	rest := make(map[change.Target]Member, len(members))
	for _, m := range members {
		rest[m.Name] = m
	}
	for n, w := range waves {
		var own []Member
		for _, name := range matches[n] {
			if m, free := rest[name]; free {
				own = append(own, m)
				delete(rest, name)
			}
		}
		slices.SortFunc(own, func(a, b Member) int { return path.Compare(string(a.Name), string(b.Name)) })
		groups, err := spread(w, own)
		if err != nil {
			return nil, failure.Invalid.Errorf("rollout: wave %d: %w", n+1, err)
		}
		for _, targets := range groups {
			slices.Sort(targets)
			batches = append(batches, Batch{Wave: n, Targets: targets, State: change.BatchWaiting})
		}
	}
	if len(rest) > 0 {
		return nil, failure.Invalid.Errorf(`rollout: no wave matches %s; add a last wave with targets: "*"`, failure.Few(slices.Sorted(maps.Keys(rest))))
	}
	return batches, nil
}

// size rounds a share down, and to at least one.
func size(w change.Wave, members int) int {
	all := big.NewRat(int64(members), 1)
	most := w.Batch.Of(all)
	if w.Batch == "" || most.Cmp(all) > 0 {
		return max(members, 1)
	}
	return max(int(new(big.Int).Quo(most.Num(), most.Denom()).Int64()), 1)
}

// spread draws each batch from the largest groups that are left, which makes the fewest batches.
func spread(w change.Wave, members []Member) (batches [][]change.Target, err error) {
	var groups [][]change.Target
	places := map[string]int{}
	for _, m := range members {
		value := string(m.Name)
		if w.Spread != "" {
			if value = m.Labels[w.Spread]; value == "" {
				return nil, failure.Invalid.Errorf("%s has no label %.80q to spread by", m.Name, w.Spread)
			}
		}
		if _, seen := places[value]; !seen {
			places[value], groups = len(groups), append(groups, nil)
		}
		groups[places[value]] = append(groups[places[value]], m.Name)
	}
	for most := size(w, len(members)); len(groups) > 0; {
		if w.Spread != "" {
			slices.SortStableFunc(groups, func(a, b []change.Target) int { return cmp.Compare(len(b), len(a)) })
		}
		batch := make([]change.Target, min(most, len(groups)))
		for n := range batch {
			batch[n], groups[n] = groups[n][0], groups[n][1:]
		}
		batches, groups = append(batches, batch), slices.DeleteFunc(groups, func(g []change.Target) bool { return len(g) == 0 })
	}
	return batches, nil
}

// Gates returns the approvals that the batches need. One for the whole change also serves the wave that goes first.
func Gates(waves []change.Wave, batches []Batch, author string, whole bool) (gates []Gate) {
	if whole {
		gates = append(gates, Gate{To: len(batches), Author: author})
	}
	for from, to := 0, 0; from < len(batches); from = to {
		for to < len(batches) && batches[to].Wave == batches[from].Wave {
			to++
		}
		if waves[batches[from].Wave].Approve && (from > 0 || !whole) {
			gates = append(gates, Gate{From: from, To: to, Author: author})
		}
	}
	return gates
}

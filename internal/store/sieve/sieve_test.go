package sieve_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store/sieve"
)

type passwords struct{}

func (passwords) Secret(p leaf.Path) bool { return strings.HasSuffix(string(p), "/password") }

// past holds a target's leaves at each revision.
type past []map[leaf.Path]leaf.Value

func (h past) latest() rules.Revision { return rules.Revision(len(h) - 1) }

func (h past) paths() []leaf.Path { return slices.Sorted(maps.Keys(h[h.latest()])) }

func (h *past) commit(values map[leaf.Path]leaf.Value) (diff leaf.Diff) {
	next := maps.Clone((*h)[h.latest()])
	for p, v := range values {
		if next[p] != v {
			diff, next[p] = append(diff, leaf.Edit{Path: p, Old: next[p], New: v}), v
		}
	}
	diff.Sort()
	*h = append(*h, next)
	return diff
}

func (h past) versions(from, below leaf.Path, each func(leaf.Leaf, rules.Revision)) error {
	for _, p := range h.paths() {
		for at := 1; at < len(h) && from <= p && p < below; at++ {
			if h[at][p] != h[at-1][p] {
				each(leaf.Leaf{Path: p, Value: h[at][p]}, rules.Revision(at))
			}
		}
	}
	return nil
}

// kept returns the paths that lie in the stretches which a sieve keeps.
func (h past) kept(s *sieve.Sieve, wanted sieve.Test) (kept []leaf.Path) {
	paths := h.paths()
	for stretch := range s.Sift("/", "~", wanted) {
		from, _ := slices.BinarySearch(paths, stretch.From)
		below, _ := slices.BinarySearch(paths, stretch.Below)
		kept = append(kept, paths[from:below]...)
	}
	return kept
}

func TestNothingWantedIsPassedOver(t *testing.T) {
	random, h := rand.New(rand.NewPCG(1, 2)), past{{}}
	s, err := sieve.New(0, passwords{}, h.versions)
	require.NoError(t, err)
	for range 30 {
		update := s.Update()
		for range 1 + random.IntN(3) {
			values, first, size, deletes := map[leaf.Path]leaf.Value{}, random.IntN(1000), []int{1, 5, 300}[random.IntN(3)], random.IntN(3) == 0
			for k := first; k < first+size; k++ {
				p := leaf.Path(fmt.Sprintf("/a/b[k=İ%d]/c", k))
				if values[p] = leaf.Value(fmt.Sprintf(`"É%x"`, random.IntN(size*20))); deletes {
					values[p] = leaf.Absent
				}
			}
			diff := h.commit(values)
			update.Add(h.latest(), diff)
		}
		earlier := s
		s, err = update.Finish(h.latest(), h.versions)
		require.NoError(t, err)
		anew, err := sieve.New(h.latest(), passwords{}, h.versions)
		require.NoError(t, err)
		for _, s := range []*sieve.Sieve{earlier, s, anew} {
			a, b := rules.Revision(random.IntN(int(s.Revision)+1)), rules.Revision(random.IntN(int(s.Revision)+1))
			text := []string{"", fmt.Sprintf("é%X", random.IntN(300)), fmt.Sprintf("K=İ%d]/", random.IntN(1300))}[random.IntN(3)]
			has := func(s string) bool { return strings.Contains(strings.ToLower(s), strings.ToLower(text)) }
			holding, differing := h.kept(s, sieve.Holds(a, text)), h.kept(s, sieve.Differs(a, b))
			for _, p := range h.paths() {
				_, held := slices.BinarySearch(holding, p)
				_, differs := slices.BinarySearch(differing, p)
				require.True(t, held || h[a][p] == leaf.Absent || !has(string(p)) && !has(string(h[a][p])), "%q in %s at %d", text, p, a)
				require.True(t, differs || h[a][p] == h[b][p], "%s from %d to %d", p, a, b)
			}
		}
	}
}

func TestLittleElseIsKept(t *testing.T) {
	all := func(v leaf.Value) map[leaf.Path]leaf.Value {
		values := map[leaf.Path]leaf.Value{}
		for k := range 3000 {
			values[leaf.Path(fmt.Sprintf("/a/b[k=%04d]/c", k))] = v
		}
		return values
	}
	h := past{{}}
	s, err := sieve.New(0, passwords{}, h.versions)
	require.NoError(t, err)
	few := map[leaf.Path]leaf.Value{"/a/b[k=1500]/c": `"a needle"`, "/a/b[k=2500]/password": `"open sesame"`}
	for _, values := range []map[leaf.Path]leaf.Value{all("1"), all("2"), all("1"), few, all(leaf.Absent)} {
		update, diff := s.Update(), h.commit(values)
		update.Add(h.latest(), diff)
		s, err = update.Finish(h.latest(), h.versions)
		require.NoError(t, err)
	}
	anew, err := sieve.New(h.latest(), passwords{}, h.versions)
	require.NoError(t, err)
	for _, s := range []*sieve.Sieve{s, anew} {
		for name, c := range map[string]struct {
			wanted sieve.Test
			blocks int
		}{
			"before there were any":    {sieve.Holds(0, ""), 0},
			"after nearly all went":    {sieve.Holds(5, ""), 1},
			"a rare value":             {sieve.Holds(4, "A NEEDLE"), 1},
			"a secret's path":          {sieve.Holds(4, "/password"), 1},
			"a secret's value":         {sieve.Holds(4, "open sesame"), 0},
			"a change that was undone": {sieve.Differs(1, 3), 0},
			"and two leaves after it":  {sieve.Differs(1, 4), 2},
		} {
			require.Len(t, slices.Collect(s.Sift("/", "0", c.wanted)), c.blocks, name)
			require.LessOrEqual(t, len(h.kept(s, c.wanted)), 64*c.blocks, name)
		}
	}
}

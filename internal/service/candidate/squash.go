package candidate

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// squash returns one change that does to the snapshot what the writes do in sequence, and names no more than they touch.
// The snapshot is left as it was.
//
// One change runs its deletes first, so the writes cannot simply be joined. It keeps their deletes, and then gives each
// node that they set the content that it ends up with. That misses side effects, such as a list entry that outlives
// the leaf it was created for, or a case that another has displaced. So the result is tried, and what differs is added.
func squash(model *schema.Model, snapshot *tree.Tree, writes []*change.Change) (change.Change, error) {
	s := squasher{model: model, config: snapshot, set: map[leaf.Path]bool{}}
	if err := s.gather(writes); err != nil {
		return change.Change{}, err
	}
	for {
		c, err := s.change()
		if err != nil {
			return c, err
		}
		got, err := s.effect(&c)
		if err != nil {
			return c, err
		}
		missed := got.Invert().Then(s.wanted)
		if len(missed) == 0 {
			return c, nil
		}
		if !s.widen(missed) {
			return c, failure.Invalid.Errorf("%s: it excludes another node that the candidate sets; delete one of them", missed[0].Path)
		}
	}
}

type squasher struct {
	model  *schema.Model
	config *tree.Tree
	// wanted is the net effect of the writes.
	wanted  leaf.Diff
	deletes []string
	// set holds the nodes that get their final content.
	set map[leaf.Path]bool
}

func (s *squasher) effect(writes ...*change.Change) (leaf.Diff, error) {
	plans, err := compile(s.model, writes)
	if err != nil {
		return nil, err
	}
	diffs, err := effects(s.config, plans...)
	return leaf.Compose(diffs), err
}

func (s *squasher) gather(writes []*change.Change) (err error) {
	if s.wanted, err = s.effect(writes...); err != nil {
		return err
	}
	var replaces, updates change.Change
	for _, w := range writes {
		s.deletes = append(s.deletes, w.Delete...)
		replaces.Replace, updates.Update = append(replaces.Replace, w.Replace...), append(updates.Update, slices.Concat(w.Update, w.Add, w.Remove)...)
	}
	plans, err := compile(s.model, []*change.Change{&replaces, &updates})
	if err != nil {
		return err
	}
	for _, p := range plans[0].Scopes() {
		s.set[p] = true
	}
	for _, p := range plans[1].Scopes() {
		// An update that only creates an entry must not become a replace of it.
		_, node, err := s.resolve(p)
		if err != nil {
			return err
		}
		s.set[p] = s.set[p] || node.HasValue()
	}
	maps.DeleteFunc(s.set, func(_ leaf.Path, set bool) bool { return !set })
	return nil
}

func (s *squasher) resolve(at leaf.Path) (path.Path, *schema.Node, error) {
	p, err := path.Parse(string(at))
	if err != nil {
		return nil, nil, err
	}
	return s.model.Resolve(p)
}

// widen adds the deepest of the missed paths, since a list's order and a container's presence mostly follow from
// what lies beneath. It reports whether any was new.
func (s *squasher) widen(missed leaf.Diff) bool {
	before := len(s.set)
	for n, e := range missed {
		deepest := true
		for _, later := range missed[n+1:] {
			if deepest = !e.Path.Contains(later.Path); !deepest || !strings.HasPrefix(string(later.Path), string(e.Path)) {
				break
			}
		}
		if deepest {
			s.set[e.Path] = true
		}
	}
	return len(s.set) > before
}

// placed is a replace, with the position of each entry of an ordered-by-user list on its path.
type placed struct {
	change.Assignment
	positions []int
}

func (s *squasher) change() (change.Change, error) {
	s.config.Patch(s.wanted)
	defer s.config.Patch(s.wanted.Invert())
	c := change.Change{Delete: slices.Clone(s.deletes)}
	var replaces []placed
	orders := orders{config: s.config, known: map[string]map[string]int{}}
	for at := range s.set {
		if s.setAbove(at) {
			continue
		}
		p, node, err := s.resolve(at)
		if err != nil {
			return c, err
		}
		pattern, err := s.model.Pattern(p)
		if err != nil {
			return c, err
		}
		switch matches := s.config.Find(pattern, tree.View{}); {
		case len(matches) > 0:
			a := change.Assignment{Path: string(at), Value: matches[0].JSON(tree.JSONIETF)}
			replaces = append(replaces, placed{a, orders.positions(p, node)})
		case node.IsKey():
			c.Delete = append(c.Delete, p[:len(p)-1].String())
		default:
			c.Delete = append(c.Delete, string(at))
		}
	}
	slices.Sort(c.Delete)
	c.Delete = slices.Compact(c.Delete)
	// New entries go to the end of their list, so they are created in their final order.
	slices.SortFunc(replaces, func(a, b placed) int {
		return cmp.Or(slices.Compare(a.positions, b.positions), cmp.Compare(a.Path, b.Path))
	})
	for _, r := range replaces {
		c.Replace = append(c.Replace, r.Assignment)
	}
	return c, nil
}

func (s *squasher) setAbove(p leaf.Path) bool {
	for end := range len(p) {
		if above := p[:max(1, end)]; (p[end] == '/' || p[end] == '[') && above != p && s.set[above] {
			return true
		}
	}
	return false
}

// orders finds the positions of entries, and reads each list's order once.
type orders struct {
	config *tree.Tree
	known  map[string]map[string]int
}

func (o orders) positions(p path.Path, node *schema.Node) []int {
	var positions []int
	for depth, n := range node.From(0) {
		if entry := p[depth]; n.OrderedByUser && len(entry.Keys) > 0 {
			list := append(slices.Clone(p[:depth]), path.Elem{Name: entry.Name}).String()
			positions = append(positions, o.of(list)[strings.TrimPrefix(entry.String(), entry.Name)])
		}
	}
	return positions
}

func (o orders) of(list string) map[string]int {
	if o.known[list] == nil {
		o.known[list] = map[string]int{}
		var predicates []string
		// The order is the list's first leaf. Should it be unreadable, the trial finds the entries out of order.
		if leaves := o.config.Leaves(leaf.Path(list)); len(leaves) > 0 && json.Unmarshal([]byte(leaves[0].Value), &predicates) == nil {
			for n, predicate := range predicates {
				o.known[list][predicate] = n
			}
		}
	}
	return o.known[list]
}

package tree

import (
	"iter"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// referents yields the nodes that a scalar refers to. With guess, it takes an entry's key for the leaf that the key
// mirrors, which is quick and misses only entries whose own key is broken.
func (r *reader) referents(n *node, ref *schema.Reference, guess bool) iter.Seq[*node] {
	return func(yield func(*node) bool) {
		if ref.Target == nil {
			if target := r.identified(n); target != nil {
				yield(target)
			}
			return
		}
		want := schema.Text(n.value)
		s := search{reader: r, origin: n, ref: ref, want: &want, guess: guess}
		s.run(func(target *node) bool { return schema.Text(target.value) != want || yield(target) })
	}
}

// identified returns the node that an instance-identifier names, or nil.
func (r *reader) identified(n *node) *node {
	instance, err := n.schema.Instance(n.value)
	if err != nil {
		return nil
	}
	at := n.ancestor(0)
	for _, h := range hops(instance.Route) {
		if at.list != nil {
			at = at.get(h.schema, h.predicate)
		} else {
			at = r.child(at, h.schema)
		}
		if at == nil || !at.schema.Config {
			return nil
		}
	}
	for item := range at.instances() {
		if instance.Item == leaf.Absent || item.value == instance.Item {
			return item
		}
	}
	return nil
}

// search follows the path of a leafref, by key wherever one is known.
type search struct {
	*reader
	origin *node
	ref    *schema.Reference
	want   *string // the text that is looked for, if any
	guess  bool
}

// run yields the scalars at the end of the path. It may leave out those that lack the wanted text.
func (s search) run(yield func(*node) bool) {
	if s.ref.Target.Config {
		s.descend(s.origin.ancestor(s.ref.Top), s.ref.Steps, yield)
	}
}

func (s search) descend(n *node, steps []schema.ReferenceStep, yield func(*node) bool) bool {
	if len(steps) == 0 {
		return yield(n)
	}
	step := steps[0]
	if !step.Node.In(n.schema) {
		return true
	}
	kid := s.child(n, step.Node)
	candidates, allowed := kid.instances(), make([][]string, len(step.Filters))
	for i, filter := range step.Filters {
		if allowed[i] = s.filterValues(s.origin, filter); allowed[i] == nil {
			return true
		}
	}
	if kid != nil && kid.list != nil {
		candidates = kid.having(s.knownKeys(step, allowed))
	}
	for next := range candidates {
		if s.passes(next, step.Filters, allowed) && !s.descend(next, steps[1:], yield) {
			return false
		}
	}
	return true
}

// filterValues returns the texts that a predicate in the leafref of n allows its key.
func (r *reader) filterValues(n *node, filter schema.KeyFilter) (texts []string) {
	search{reader: r, origin: n, ref: filter.Source}.run(func(source *node) bool {
		texts = append(texts, schema.Text(source.value))
		return true
	})
	return texts
}

func (s search) knownKeys(step schema.ReferenceStep, allowed [][]string) []path.Key {
	var keys []path.Key
	for _, key := range step.Node.KeyLeaves() {
		i := slices.IndexFunc(step.Filters, func(f schema.KeyFilter) bool { return f.Key == key })
		if i >= 0 && len(allowed[i]) == 1 {
			keys = append(keys, path.Key{Name: key.Name, Value: allowed[i][0]})
		} else if s.want != nil && (s.ref.Target == key || s.guess && s.ref.Target == key.Mirror()) {
			keys = append(keys, path.Key{Name: key.Name, Value: *s.want})
		}
	}
	return keys
}

func (s search) passes(entry *node, filters []schema.KeyFilter, allowed [][]string) bool {
	for i, filter := range filters {
		if key := s.child(entry, filter.Key); key == nil || !slices.Contains(allowed[i], schema.Text(key.value)) {
			return false
		}
	}
	return true
}

// targetSet names the values that a leafref without predicates can have, from one ancestor.
type targetSet struct {
	top    *node
	target *schema.Node
}

// resolves reports whether a scalar refers to something that exists. Where no key leads there, the values are
// gathered once for all the leaves that refer to them.
func (v *validator) resolves(n *node, ref *schema.Reference) bool {
	exists := func(guess bool) bool {
		for range v.referents(n, ref, guess) {
			return true
		}
		return false
	}
	keyed := func(step schema.ReferenceStep) bool {
		return slices.ContainsFunc(step.Node.KeyLeaves(), func(key *schema.Node) bool { return key == ref.Target || key.Mirror() == ref.Target })
	}
	if slices.ContainsFunc(ref.Steps, keyed) && exists(true) {
		return true
	}
	many := func(step schema.ReferenceStep) bool {
		return step.Node.Kind == schema.List || step.Node.Kind == schema.LeafList
	}
	filtered := func(step schema.ReferenceStep) bool { return step.Filters != nil }
	if !slices.ContainsFunc(ref.Steps, many) || slices.ContainsFunc(ref.Steps, filtered) {
		return exists(false)
	}
	set := targetSet{n.ancestor(ref.Top), ref.Target}
	if v.targets[set] == nil {
		v.targets[set] = map[string]bool{}
		search{reader: &v.reader, origin: n, ref: ref}.run(func(target *node) bool {
			v.targets[set][schema.Text(target.value)] = true
			return true
		})
	}
	return v.targets[set][schema.Text(n.value)]
}

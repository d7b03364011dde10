package tree

import "github.com/lockstep-config/lockstep/internal/yang/schema"

// fillMirrors gives the entries that a write names the leaves which their keys repeat, such as OpenConfig's
// config/name. A strict model leaves alone the entries inside a value, which RFC 7950 judges as they are.
func (e *editor) fillMirrors(w write) {
	n := e.tree.root
	for _, h := range w.way {
		if n = n.get(h.schema, h.predicate); n == nil {
			return
		}
		e.fillEntry(n)
	}
	if !e.tree.model.Strict() {
		e.fillBeneath(n, &w.value)
	}
}

func (e *editor) fillBeneath(n *node, f *fragment) {
	for i := range f.kids {
		if kid := &f.kids[i]; !kid.schema.HasValue() {
			if member := n.get(kid.schema, kid.value); member != nil {
				e.fillEntry(member)
				e.fillBeneath(member, kid)
			}
		}
	}
}

func (e *editor) fillEntry(entry *node) {
	if !entry.isEntry() {
		return
	}
	for _, s := range entry.schema.KeyLeaves() {
		key, way := entry.kid(s), wayToMirror(s)
		if key == nil || way == nil {
			continue
		}
		if n, missing := entry.follow(way); len(missing) > 0 {
			f := beneath(missing, fragment{schema: s.Mirror(), value: key.value})
			e.add(n, &f)
		}
	}
}

// wayToMirror returns the hops from an entry to the leaf that its key repeats, if setting that leaf sets nothing else.
func wayToMirror(key *schema.Node) (way []hop) {
	mirror := key.Mirror()
	if mirror == nil || mirror.Kind != schema.Leaf || !mirror.Config {
		return nil
	}
	for _, s := range mirror.From(key.Parent.Depth) {
		if s.Kind == schema.List || s.Case != nil || !s.In(s.Parent) {
			return nil
		}
		way = append(way, hop{schema: s})
	}
	return way
}

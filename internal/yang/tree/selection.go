package tree

import (
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Selection returns the values that the leafref at a path can have, sorted, as they stand in keys. Neither the leaf
// nor the entries around it need to exist. A leaf of another type has none.
func (t *Tree) Selection(p path.Path) ([]string, error) {
	route, err := t.model.Extend(nil, p)
	if err != nil {
		return nil, err
	}
	s := t.model.End(route)
	if !s.HasValue() {
		return nil, failure.Invalid.Errorf("%s is a %s, not a leaf", p, s.Kind)
	}
	origin, missing := t.root.follow(hops(route))
	if len(missing) > 0 {
		f := beneath(missing, fragment{schema: s, value: leaf.Value(`""`)})
		origin, _ = f.build(origin).follow(missing[1:])
	}
	var texts []string
	for _, ref := range s.Leafrefs() {
		search{reader: &reader{}, origin: origin, ref: ref}.run(func(target *node) bool {
			texts = append(texts, schema.Text(target.value))
			return true
		})
	}
	slices.Sort(texts)
	return slices.Compact(texts), nil
}

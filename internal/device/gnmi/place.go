package gnmi

import (
	"encoding/json"
	"iter"
	"slices"

	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// place is a canonical path with its node in the model. A list and each of its entries are different places.
type place struct {
	path  leaf.Path
	elems path.Path
	node  *schema.Node
}

func locate(model *schema.Model, p leaf.Path) (place, error) {
	elems, err := path.Parse(string(p))
	if err != nil {
		return place{}, unsendable(err)
	}
	elems, node, err := model.Resolve(elems)
	if err != nil {
		return place{}, unsendable(err)
	}
	return place{p, elems, node}, nil
}

// unsendable is the error for stored data that no longer fits the target's model.
func unsendable(err error) error {
	return &Refusal{Code: codes.FailedPrecondition, Text: "cannot be sent under the target's model: " + err.Error()}
}

func (p place) isRoot() bool { return len(p.elems) == 0 }

func (p place) isEntry() bool { return !p.isRoot() && len(p.elems[len(p.elems)-1].Keys) > 0 }

// isList reports whether the place is a list without keys: as a leaf, that is the list's order.
func (p place) isList() bool { return p.node.Kind == schema.List && !p.isEntry() }

func (p place) isLeaf() bool { return p.node.Kind == schema.Leaf || p.node.Kind == schema.LeafList }

// parent returns the list of an entry, and the container or entry around anything else.
func (p place) parent() place {
	last := len(p.elems) - 1
	above := p.path[:len(p.path)-len(p.elems[last].String())]
	switch {
	case p.isEntry():
		name := p.elems[last].Name
		return place{above + leaf.Path(name), append(slices.Clone(p.elems[:last]), path.Elem{Name: name}), p.node}
	case last == 0:
		return place{leaf.Root, nil, p.node.Parent}
	}
	return place{above[:len(above)-1], p.elems[:last:last], p.node.Parent}
}

// upwards yields the place and those around it, innermost first, without the root.
func (p place) upwards() iter.Seq[place] {
	return func(yield func(place) bool) {
		for at := p; !at.isRoot() && yield(at); {
			at = at.parent()
		}
	}
}

// addressable returns the nearest place that every device can be asked about. A path should not end in
// a list without keys, but the root fares even worse.
func (p place) addressable() place {
	if p.isList() && len(p.elems) > 1 {
		return p.parent()
	}
	return p
}

func (p place) child(n *schema.Node) place {
	return place{p.path + "/" + leaf.Path(n.PathName), append(slices.Clone(p.elems), path.Elem{Name: n.PathName}), n}
}

// firstKey returns a leaf that exists exactly when the entry does.
func (p place) firstKey() place { return p.child(p.node.KeyLeaves()[0]) }

// marks returns the entry or presence container that exists exactly when the leaf here does.
func (p place) marks() (place, bool) {
	if p.node.IsKey() {
		return p.parent(), true
	}
	return p, p.node.Presence
}

// edit is a leaf.Edit with its place.
type edit struct {
	place
	old, new leaf.Value
}

func locateAll(model *schema.Model, diff leaf.Diff) ([]edit, error) {
	edits := make([]edit, len(diff))
	for i, e := range diff {
		at, err := locate(model, e.Path)
		if err != nil {
			return nil, err
		}
		edits[i] = edit{at, e.Old, e.New}
	}
	return edits, nil
}

// entryOrder returns the key predicates in an order leaf.
func entryOrder(v leaf.Value) []string {
	var predicates []string
	_ = json.Unmarshal([]byte(v), &predicates) // a canonical value fails only when it is Absent
	return predicates
}

// entries returns the entries that an order of the list names.
func (p place) entries(model *schema.Model, order leaf.Value) ([]place, error) {
	var entries []place
	for _, predicate := range entryOrder(order) {
		entry, err := locate(model, p.path+leaf.Path(predicate))
		if err != nil {
			return nil, err
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func setOf[T comparable](items []T) map[T]bool {
	set := make(map[T]bool, len(items))
	for _, item := range items {
		set[item] = true
	}
	return set
}

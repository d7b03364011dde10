package device

import (
	"encoding/json"
	"iter"
	"slices"

	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Place is a canonical path with its node in the model. A list and each of its entries are different places.
type Place struct {
	Path  leaf.Path
	Elems path.Path
	Node  *schema.Node
}

// Locate finds a canonical path in a model.
func Locate(model *schema.Model, p leaf.Path) (Place, error) {
	elems, err := path.Parse(string(p))
	if err != nil {
		return Place{}, Unsendable(err)
	}
	elems, node, err := model.Resolve(elems)
	if err != nil {
		return Place{}, Unsendable(err)
	}
	return Place{p, elems, node}, nil
}

// Unsendable is the error for stored data that no longer fits the target's model.
func Unsendable(err error) error {
	return &Refusal{Code: codes.FailedPrecondition, Text: "cannot be sent under the target's model: " + err.Error()}
}

// IsRoot reports whether the place is the root.
func (p Place) IsRoot() bool { return len(p.Elems) == 0 }

// IsEntry reports whether the place is one entry of a list.
func (p Place) IsEntry() bool { return !p.IsRoot() && len(p.Elems[len(p.Elems)-1].Keys) > 0 }

// IsList reports whether the place is a list without keys: as a leaf, that is the list's order.
func (p Place) IsList() bool { return p.Node.Kind == schema.List && !p.IsEntry() }

// IsLeaf reports whether the place is a leaf or a leaf-list.
func (p Place) IsLeaf() bool { return p.Node.Kind == schema.Leaf || p.Node.Kind == schema.LeafList }

// Parent returns the list of an entry, and the container or entry around anything else.
func (p Place) Parent() Place {
	last := len(p.Elems) - 1
	above := p.Path[:len(p.Path)-len(p.Elems[last].String())]
	switch {
	case p.IsEntry():
		name := p.Elems[last].Name
		return Place{above + leaf.Path(name), append(slices.Clone(p.Elems[:last]), path.Elem{Name: name}), p.Node}
	case last == 0:
		return Place{leaf.Root, nil, p.Node.Parent}
	}
	return Place{above[:len(above)-1], p.Elems[:last:last], p.Node.Parent}
}

// Upwards yields the place and those around it, innermost first, without the root.
func (p Place) Upwards() iter.Seq[Place] {
	return func(yield func(Place) bool) {
		for at := p; !at.IsRoot() && yield(at); {
			at = at.Parent()
		}
	}
}

// Addressable returns the nearest place that every device can be asked about. A path should not end in
// a list without keys, but the root fares even worse.
func (p Place) Addressable() Place {
	if p.IsList() && len(p.Elems) > 1 {
		return p.Parent()
	}
	return p
}

// Child returns the place of one of the node's children.
func (p Place) Child(n *schema.Node) Place {
	return Place{p.Path + "/" + leaf.Path(n.PathName), append(slices.Clone(p.Elems), path.Elem{Name: n.PathName}), n}
}

// FirstKey returns a leaf that exists exactly when the entry does.
func (p Place) FirstKey() Place { return p.Child(p.Node.KeyLeaves()[0]) }

// Marks returns the entry or presence container that exists exactly when the leaf here does.
func (p Place) Marks() (Place, bool) {
	if p.Node.IsKey() {
		return p.Parent(), true
	}
	return p, p.Node.Presence
}

// Edit is a leaf.Edit with its place.
type Edit struct {
	Place
	Old, New leaf.Value
}

// LocateAll finds the paths of a diff in a model.
func LocateAll(model *schema.Model, diff leaf.Diff) ([]Edit, error) {
	edits := make([]Edit, len(diff))
	for i, e := range diff {
		at, err := Locate(model, e.Path)
		if err != nil {
			return nil, err
		}
		edits[i] = Edit{at, e.Old, e.New}
	}
	return edits, nil
}

// EntryOrder returns the key predicates in an order leaf.
func EntryOrder(v leaf.Value) []string {
	var predicates []string
	_ = json.Unmarshal([]byte(v), &predicates) // a canonical value fails only when it is Absent
	return predicates
}

// Entries returns the entries that an order of the list names.
func (p Place) Entries(model *schema.Model, order leaf.Value) ([]Place, error) {
	var entries []Place
	for _, predicate := range EntryOrder(order) {
		entry, err := Locate(model, p.Path+leaf.Path(predicate))
		if err != nil {
			return nil, err
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

// Enclosing returns the list entries and presence containers that must exist for the place to, itself included.
func (p Place) Enclosing() (around []Place) {
	for at := range p.Upwards() {
		if at.IsEntry() || at.Node.Presence {
			around = append(around, at)
		}
	}
	return around
}

// Marker returns a leaf that exists exactly when the entry or presence container does.
func (p Place) Marker() leaf.Path {
	if p.IsEntry() {
		return p.FirstKey().Path
	}
	return p.Path
}

// Essentials returns the leaves that an entry or a presence container cannot exist without:
// its keys, the leaves that they repeat, and the mandatory ones.
func (p Place) Essentials() []leaf.Path {
	paths := []leaf.Path{p.Marker()}
	var walk func(Place)
	walk = func(parent Place) {
		for _, n := range parent.Node.Children() {
			switch {
			case !n.Config:
			case n.Kind == schema.Container && !n.Presence:
				walk(parent.Child(n))
			case n.HasValue() && (n.Mandatory || n.IsKey()), slices.ContainsFunc(p.Node.KeyLeaves(), func(key *schema.Node) bool { return key.Mirror() == n }):
				paths = append(paths, parent.Child(n).Path)
			}
		}
	}
	walk(p)
	return paths
}

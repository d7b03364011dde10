package device

import (
	"encoding/json"
	"iter"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Place is a canonical path with its node in the model. A list and each of its entries are different places.
type Place struct {
	Path leaf.Path
	Node *schema.Node
}

// Locate finds a canonical path in a model.
func Locate(model *schema.Model, p leaf.Path) (Place, error) {
	elems, err := path.Parse(string(p))
	if err != nil {
		return Place{}, Unsendable(err)
	}
	route, err := model.Extend(nil, elems)
	if err != nil {
		return Place{}, Unsendable(err)
	}
	return Place{p, model.End(route)}, nil
}

// Elems parses the path. A place does not keep the result, which would be most of the memory of a large change.
func (p Place) Elems() path.Path {
	elems, _ := path.Parse(string(p.Path)) // It has been located.
	return elems
}

// Unsendable is the error for stored data that no longer fits the target's model.
func Unsendable(err error) error {
	return &Refusal{Code: codes.FailedPrecondition, Text: "cannot be sent under the target's model: " + err.Error()}
}

// IsRoot reports whether the place is the root.
func (p Place) IsRoot() bool { return len(p.Path) <= len(leaf.Root) }

// IsEntry reports whether the place is one entry of a list.
func (p Place) IsEntry() bool { return strings.HasSuffix(string(p.Path), "]") }

// IsList reports whether the place is a list without keys: as a leaf, that is the list's order.
func (p Place) IsList() bool { return p.Node.Kind == schema.List && !p.IsEntry() }

// IsLeaf reports whether the place is a leaf or a leaf-list.
func (p Place) IsLeaf() bool { return p.Node.Kind == schema.Leaf || p.Node.Kind == schema.LeafList }

// Parent returns the list of an entry, and the container or entry around anything else.
func (p Place) Parent() Place {
	switch {
	case p.IsEntry():
		return Place{leaf.Path(path.WithoutLastKeys(string(p.Path))), p.Node}
	case p.Node.Depth == 1:
		return Place{leaf.Root, p.Node.Parent}
	}
	return Place{p.Path[:strings.LastIndexByte(string(p.Path), '/')], p.Node.Parent}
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
	if p.IsList() && p.Node.Depth > 1 {
		return p.Parent()
	}
	return p
}

// Child returns the place of one of the node's children.
func (p Place) Child(n *schema.Node) Place {
	return Place{p.Path + "/" + leaf.Path(n.PathName), n}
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
	var previous Place
	for i, e := range diff {
		at, err := previous.locateNext(model, e.Path)
		if err != nil {
			return nil, err
		}
		edits[i], previous = Edit{at, e.Old, e.New}, at
	}
	return edits, nil
}

// locateNext is Locate, and quick for a sibling of the place. Among sorted paths, most are.
func (p Place) locateNext(model *schema.Model, next leaf.Path) (Place, error) {
	if !p.IsRoot() && !p.IsEntry() {
		if name, ok := strings.CutPrefix(string(next), string(p.Path[:1+strings.LastIndexByte(string(p.Path), '/')])); ok {
			if n := p.Node.Parent.Child(name); n != nil && n.PathName == name {
				return Place{next, n}, nil
			}
		}
	}
	return Locate(model, next)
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
